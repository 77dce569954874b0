import { resolve } from 'node:path';
import { isUrl } from '@tidemark/common';
import { type Command, InvalidArgumentError, Option } from 'commander';
import { duration, port, wholeNumber } from './option-values.ts';

export const DEFAULT_PORTS = { admin: 8640, gateway: 8641, worker: 8642, sealer: 8643, sink: 8644 };
export type Role = keyof typeof DEFAULT_PORTS;

/** Where a pipeline's state is. */
export interface StateFlags {
  dataDir?: string;
  redis?: string;
  namespace: string;
  checkpointDir?: string;
}

export interface ClusterFlags extends StateFlags {
  waitReplicas?: number;
  leaseTtl?: number;
}

export interface ServerFlags {
  /** False for no server. */
  port?: number | false;
  host: string;
  allowUnauthenticated?: boolean;
}

function namespace(text: string): string {
  if (/^[A-Za-z0-9_][\w.-]{0,62}$/.test(text)) return text;
  throw new InvalidArgumentError('Use up to 63 letters, digits, `_`, `.` and `-`.');
}

export function addStateOptions(command: Command, needsRedis = false): Command {
  const redis = new Option(
    '--redis <url>',
    needsRedis ? 'the Redis that holds the state' : 'use this Redis in place of the embedded store',
  );
  return command
    .option('--data-dir <dir>', 'where local state lives (default: .tidemark/ beside the pipeline file)')
    .addOption(redis.env('TIDEMARK_REDIS_URL').makeOptionMandatory(needsRedis))
    .addOption(
      new Option('--namespace <name>', 'keeps apart pipelines of one name in one Redis')
        .env('TIDEMARK_NAMESPACE')
        .argParser(namespace)
        .default('default'),
    )
    .addOption(
      new Option(
        '--checkpoint-dir <location>',
        "with Redis: a directory or s3:// URL, in place of the pipeline's checkpoints.path",
      )
        .env('TIDEMARK_CHECKPOINT_DIR')
        .argParser((text) => (isUrl(text) ? text.replace(/\/+$/, '') : resolve(text))),
    );
}

export function addClusterOptions(command: Command): Command {
  return command
    .addOption(
      new Option(
        '--wait-replicas <n>',
        'with Redis: answer 202, and free state, only once this many replicas hold the data',
      )
        .env('TIDEMARK_WAIT_REPLICAS')
        .argParser(wholeNumber),
    )
    .addOption(
      new Option(
        '--lease-ttl <duration>',
        'with Redis: how long a silent process keeps its work (default: 3s)',
      ).argParser((text) => Math.max(500, duration(text))),
    );
}

export function addServerOptions(command: Command, defaultPort: number): Command {
  return command
    .addOption(
      new Option('--port <n>', `the HTTP port (default: ${defaultPort}, or any free one if that is taken)`)
        .env('TIDEMARK_HTTP_PORT')
        .argParser(port),
    )
    .option('--no-port', 'serve no HTTP')
    .addOption(
      new Option('--host <address>', 'the address to listen on').env('TIDEMARK_HTTP_HOST').default('127.0.0.1'),
    )
    .option('--allow-unauthenticated', 'listen beyond loopback without TIDEMARK_INGEST_TOKEN and TIDEMARK_ADMIN_TOKEN');
}
