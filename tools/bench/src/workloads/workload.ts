export type ColumnType = 'string' | 'long' | 'decimal' | 'boolean' | 'timestamp';

/** A table that every engine must write. Each has `window_start`, and no two rows share their exact columns. */
export interface Result {
  exact: Record<string, ColumnType>;
  /** A distinct count, which an engine may estimate. */
  estimated?: string;
}

/** One job in each engine's dialect. Queries are keyed by the result that they give, and read the table `events`. */
export interface Workload {
  name: string;
  title: string;
  /** The part of `--events` that it takes. */
  share: number;
  /** The most that a JVM's heap may grow to. It is Spark's default where the state is small. */
  heapGigabytes: number;
  /** The fields that the queries read, besides `event_time`. */
  columns: Record<string, ColumnType>;
  partitionBy: string;
  /** Writes the events in order of time, spread evenly over the files. */
  generate(landing: string, events: number, files: number): Promise<void>;
  /** The fields of the closing event, which must pass the queries' filters to move Spark's watermark. */
  closingEvent: Record<string, unknown>;
  results: Record<string, Result>;
  tidemark: Record<string, string>;
  /** Each result is a batch query over `sealed`, the rows that `stream` emits in a micro-batch. */
  spark: { stream: string; results: Record<string, string> };
  flink: { views?: Record<string, string>; results: Record<string, string> };
  /** `tables` are computed first, so that the input is read once. */
  duckdb: { tables?: Record<string, string>; results: Record<string, string> };
}

export function columnsOf({ exact, estimated }: Result): Record<string, ColumnType> {
  return { window_start: 'timestamp', ...exact, ...(estimated ? { [estimated]: 'long' } : {}) };
}

export function inputColumns({ columns }: Workload): Record<string, ColumnType> {
  return { ...columns, event_time: 'timestamp' };
}

/** Columns as a table's definition lists them, in one engine's names for the types. */
export function columnList(columns: Record<string, ColumnType>, types: Record<ColumnType, string>): string {
  return Object.entries(columns)
    .map(([name, type]) => `\`${name}\` ${types[type]}`)
    .join(', ');
}
