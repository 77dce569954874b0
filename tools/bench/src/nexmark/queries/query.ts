import { type Columns, STREAMS, type Stream } from '../streams.ts';

/** One question in each engine's dialect. */
export interface Query {
  name: string;
  title: string;
  /** How it departs from the suite's usual form. The report prints this. */
  note?: string;
  streams: Stream[];
  /** Whether it joins the lookup table. */
  hasLookup?: boolean;
  /** Whether its files go in a folder for each hour. Flink's SQL then ends with the folders' `date` and `hour`. */
  isPartitioned?: boolean;
  columns: Columns;
  /** Only for an updating result: the columns that tell its rows apart. */
  key?: string[];
  /** The columns that the question settles, where ties leave the others open. Default: all. */
  compared?: string[];
  tidemark: string;
  flink: string;
  /** The batch query that gives the right answer. Default: Tidemark's. */
  duckdb?: string;
}

/** Every engine is given a schema of just the fields that the query names, and the time. */
export function findInputColumns({ tidemark }: Query, stream: Stream): Columns {
  const words = new Set([...tidemark.split(/\W+/), 'date_time']);
  return Object.fromEntries(Object.entries(STREAMS[stream]).filter(([name]) => words.has(name)));
}

export const BID_FIELDS = 'auction, bidder, price, channel, url, date_time, extra';

export const inBothDialects = (sql: string): Pick<Query, 'tidemark' | 'flink'> => ({ tidemark: sql, flink: sql });
