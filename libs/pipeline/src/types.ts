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
  /** For groups that can spill to disk. They have a limit only if the file sets one. */
  maxSpilledGroups: number;
  /** Of the rows that one join or OVER holds in one partition. */
  maxStateBytes: number;
  /** What keyed state may take in the embedded store before it spills to disk. */
  memoryBytes: number;
}

export interface CheckpointsConfig {
  /** A directory or an s3:// URL. Undefined: the data directory. */
  path?: string;
  /** 0: only on demand. */
  intervalMs: number;
  keep: number;
}

export type EpochUnit = 's' | 'ms' | 'us' | 'ns';

export type ScalarType =
  | { name: 'string' | 'long' | 'double' | 'boolean' | 'timestamp' | 'date' }
  | { name: 'decimal'; precision: number; scale: number };

export type DeclaredType = ScalarType | { name: 'json' } | { name: 'list'; element: ScalarType };

export interface ColumnConfig {
  name: string;
  type: DeclaredType;
  required: boolean;
  /** The input's field: a name, or a dotted path into nested objects. */
  from: string;
  format?: string;
  unit?: EpochUnit;
  /** Words that stand for NULL. */
  missing?: string[];
  /** Computes the column from the others, in place of a field. */
  sql?: string;
  /** The column holds the time at which its event was taken in, in place of a field. */
  arrival?: boolean;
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
