import { resolve } from 'node:path';
import * as z from 'zod';
import type { FormatConfig } from './format-keys.ts';
import { formatKeys, resolveFormat } from './format-keys.ts';
import * as scalar from './scalars.ts';
import { section } from './section.ts';

const DEFAULT_PORT = 9092;
const DEFAULT_MAX_OFFSETS = 1_000_000;
const DEFAULT_POLL_MS = 100;
const SASL_MECHANISMS = ['PLAIN', 'SCRAM-SHA-256', 'SCRAM-SHA-512'] as const;

export interface KafkaBroker {
  host: string;
  port: number;
}

function parseBroker(text: string): KafkaBroker | undefined {
  const [, bracketed, plain, portText] = /^(?:\[([\da-f:.]+)\]|([\w.-]+))(?::(\d{1,5}))?$/i.exec(text) ?? [];
  const [host, port] = [bracketed ?? plain, Number(portText ?? DEFAULT_PORT)];
  return host !== undefined && port >= 1 && port <= 65_535 ? { host, port } : undefined;
}

/** A wrong one is not repeated in the message, since it may hold a password. */
const brokers = z.union([z.string(), z.array(z.string())]).transform((written, context) => {
  const texts = [written].flat().flatMap((text) => text.split(',').map((part) => part.trim()));
  const parsed = texts.filter(Boolean).map(parseBroker);
  if (parsed.length > 0 && parsed.every((broker) => broker !== undefined)) return parsed;
  context.addIssue({
    code: 'custom',
    message:
      'is not a list of brokers.\nWrite it like kafka-1:9092,kafka-2:9092, with security under `tls` and `sasl`.',
  });
  return z.NEVER;
});

const tlsFiles = section({
  ca: scalar.text.optional().describe("A PEM file of the authorities to trust. Default: Node's own."),
  cert: scalar.text.optional().describe("A PEM file with this client's certificate."),
  key: scalar.text.optional().describe("A PEM file with the certificate's key."),
}).refine(
  ({ cert, key }) => (cert === undefined) === (key === undefined),
  'has only one of `cert` and `key`.\nGive both, or neither.',
);

export const kafkaKeys = section({
  type: z.literal('kafka'),
  brokers: brokers.describe('Some of the brokers, as host:port, in a list or separated by commas.'),
  topic: z
    .string()
    .regex(/^[\w.-]{1,249}$/, 'is not the name of a topic.\nUse up to 249 letters, digits, `_`, `.` and `-`.')
    .describe('The topic to read.'),
  group: scalar.text.optional().describe('The group that is told the offsets, for lag tools. Default: tidemark-NAME.'),
  start: z.enum(['earliest', 'latest']).default('earliest').describe('Where the first run begins.'),
  on_data_loss: z
    .enum(['stop', 'skip'])
    .default('stop')
    .describe('What to do when the topic no longer has the next message to read.'),
  max_offsets_per_trigger: scalar.positiveInteger.optional().describe('Messages in one batch. Default 1000000.'),
  poll_interval: scalar.duration.optional().describe('The time between batches, once caught up. Default 100ms.'),
  tls: z.union([scalar.flag, tlsFiles]).optional().describe('Whether to encrypt, or the files to do it with.'),
  sasl: section({
    mechanism: z.enum(SASL_MECHANISMS),
    username: scalar.text,
    password: z.string().min(1, 'is empty.\nGive it a value.'),
  })
    .optional()
    .describe('How to log in.'),
  ...formatKeys,
  header: scalar.flag
    .refine(
      (hasHeader) => !hasHeader,
      "cannot be true for Kafka.\nRemove it: a message's fields follow the schema's order.",
    )
    .optional()
    .describe('CSV: a message has no header.'),
});

export interface KafkaSourceConfig {
  type: 'kafka';
  format: FormatConfig;
  brokers: KafkaBroker[];
  topic: string;
  group?: string;
  start: 'earliest' | 'latest';
  onDataLoss: 'stop' | 'skip';
  maxOffsetsPerBatch: number;
  pollIntervalMs: number;
  /** Paths of PEM files. */
  tls?: { ca?: string; cert?: string; key?: string };
  /** Holds a password. */
  sasl?: { mechanism: (typeof SASL_MECHANISMS)[number]; username: string; password: string };
}

export function resolveKafka(keys: z.output<typeof kafkaKeys>, directory: string): KafkaSourceConfig {
  const pathOf = (path?: string): string | undefined => path && resolve(directory, path);
  const tls = keys.tls === true ? {} : keys.tls || undefined;
  return {
    type: 'kafka',
    format: resolveFormat({ ...keys, header: false }),
    brokers: keys.brokers,
    topic: keys.topic,
    group: keys.group,
    start: keys.start,
    onDataLoss: keys.on_data_loss,
    maxOffsetsPerBatch: keys.max_offsets_per_trigger ?? DEFAULT_MAX_OFFSETS,
    pollIntervalMs: keys.poll_interval ?? DEFAULT_POLL_MS,
    tls: tls && { ca: pathOf(tls.ca), cert: pathOf(tls.cert), key: pathOf(tls.key) },
    sasl: keys.sasl,
  };
}
