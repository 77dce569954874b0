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
  archive?: FileSinkConfig;
  ingest: IngestConfig;
  checkpoints: CheckpointsConfig;
  /** How much of each query's delivered results, and of its sketches, Redis keeps. */
  retentionBytes: number;
  queries: QueryConfig[];
}

export interface IngestConfig {
  maxBodyBytes: number;
  maxBacklogBytes: number;
  /** How long an Idempotency-Key is remembered. */
  idempotencyMs: number;
}

export interface CheckpointsConfig {
  /** A directory or an s3:// URL. Undefined: the data directory. */
  path?: string;
  /** 0: only on demand. */
  intervalMs: number;
  keep: number;
}

export type SourceConfig =
  | { type: 'files'; format: FormatConfig; path: string; maxFilesPerBatch?: number }
  | { type: 'stdin' | 'http'; format: FormatConfig };

export interface FormatConfig {
  type: 'json' | 'csv' | 'text';
  header: boolean;
  /** Undefined: find it from the header, or else a comma. */
  delimiter?: string;
  /** Undefined: UTF-8, or what a byte-order mark says. */
  encoding?: string;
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
  sinks: SinkConfig[];
  /** The line of the file on which the SQL begins. */
  sqlLine: number;
  modeLine: number;
}

export interface ConsoleSinkConfig {
  type: 'console';
  format: 'auto' | 'table' | 'jsonl';
  maxRows?: number;
}

export interface FileSinkConfig {
  type: 'parquet' | 'jsonl';
  /** A local path or an s3:// URL. */
  path: string;
  partition: 'hour' | 'day' | 'none';
  rollSizeBytes: number;
  rollAgeMs: number;
  line: number;
}

export interface PostgresSinkConfig {
  type: 'postgres';
  /** May hold a password. */
  url: string;
  table: string;
  schema?: string;
  line: number;
}

export type SinkConfig = ConsoleSinkConfig | FileSinkConfig | PostgresSinkConfig;
