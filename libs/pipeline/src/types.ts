import type { BlocklistConfig, DedupeConfig } from './keys/gate-keys.ts';
import type { FileSinkConfig, SinkConfig } from './keys/sink-keys.ts';
import type { SourceConfig } from './keys/source-keys.ts';
import type { TableConfig } from './keys/table-keys.ts';
import type { TasksConfig } from './keys/task-keys.ts';

/** A validated pipeline file. Paths are absolute, and defaults are filled in. */
export interface Pipeline {
  name: string;
  /** The file's path as the user gave it, for messages. */
  file: string;
  directory: string;
  source: SourceConfig;
  columns: ColumnConfig[];
  time?: TimeConfig;
  partitionBy?: string;
  partitions?: number;
  dedupe?: DedupeConfig;
  blocklist?: BlocklistConfig;
  tables: TableConfig[];
  tasks?: TasksConfig;
  archive?: FileSinkConfig;
  ingest: IngestConfig;
  limits: LimitsConfig;
  checkpoints: CheckpointsConfig;
  /** How much of each query's delivered results, and of its sketches, Redis keeps. */
  retentionBytes: number;
  /** With a blocklist, its own query is the last. */
  queries: QueryConfig[];
}

export interface IngestConfig {
  maxBodyBytes: number;
  maxBacklogBytes: number;
  /** How long an Idempotency-Key is remembered. */
  idempotencyMs: number;
}

export interface LimitsConfig {
  /** Of the text in all the columns of a key. */
  maxKeyBytes: number;
  maxGroups: number;
}

export interface CheckpointsConfig {
  /** A directory or an s3:// URL. Undefined: the data directory. */
  path?: string;
  /** 0: only on demand. */
  intervalMs: number;
  keep: number;
}

export type EpochUnit = 's' | 'ms' | 'us' | 'ns';

export type DeclaredType =
  | { name: 'string' | 'long' | 'double' | 'boolean' | 'timestamp' }
  | { name: 'decimal'; precision: number; scale: number };

export interface ColumnConfig {
  name: string;
  type: DeclaredType;
  required: boolean;
  /** The input's field: a name, or a dotted path into nested objects. */
  from: string;
  format?: string;
  unit?: EpochUnit;
}

export interface TimeConfig {
  /** Undefined when `time` only sets the zone. */
  column?: string;
  delayMs: number;
  zone: string;
  late: 'window' | 'event';
  maxFutureMs: number;
  idleTimeoutMs?: number;
  advanceWhenIdle: boolean;
}

export type OutputMode = 'append' | 'update' | 'complete';

export interface QueryConfig {
  name: string;
  sql: string;
  /** Undefined: the planner chooses by the query's shape. */
  mode?: OutputMode;
  triggerMs: number;
  keepResults: boolean;
  /** The pipeline's. They go with the query, which is all that a store is given. */
  limits: LimitsConfig;
  sinks: SinkConfig[];
  /** The line of the file on which the SQL begins. */
  sqlLine: number;
  modeLine: number;
}
