import * as z from 'zod';
import { type FormatConfig, formatKeys, resolveFormat } from './format-keys.ts';
import * as scalar from './scalars.ts';
import { section } from './section.ts';

const MAX_PORT = 65_535;

/** A name, or an IPv4 or IPv6 address. A wrong one is not repeated, since it may be a URL with a password. */
const host = z
  .string()
  .regex(
    /^(?:[\w.-]+|[\da-fA-F]*:[\da-fA-F]*:[\w:.%]*)$/,
    'is not a host name or address.\nGive the host alone, such as localhost, and the port as `port`.',
  );

const port = scalar.positiveInteger.refine(
  (number) => number <= MAX_PORT,
  `is not a port.\nGive a number from 1 to ${MAX_PORT}.`,
);

export const socketKeys = section({
  type: z.literal('socket'),
  host: host.default('localhost').describe('The host to connect to.'),
  port: port.describe('The TCP port on which it listens.'),
  ...formatKeys,
});

export interface SocketSourceConfig {
  type: 'socket';
  format: FormatConfig;
  host: string;
  port: number;
}

export function resolveSocket(keys: z.output<typeof socketKeys>): SocketSourceConfig {
  return { type: 'socket', format: resolveFormat(keys), host: keys.host, port: keys.port };
}
