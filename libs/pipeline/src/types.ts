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
  queries: QueryConfig[];
}

export type SourceConfig =
  | { type: 'files'; format: FormatConfig; path: string; maxFilesPerBatch?: number }
  | { type: 'stdin'; format: FormatConfig };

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
  path: string;
  partition: 'hour' | 'day' | 'none';
  rollSizeBytes: number;
  rollAgeMs: number;
  line: number;
}

export type SinkConfig = ConsoleSinkConfig | FileSinkConfig;
