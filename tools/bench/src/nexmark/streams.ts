import type { ColumnType } from '../workloads/workload.ts';

export type Columns = Record<string, ColumnType>;

export const WATERMARK_SECONDS = 4;

export const PERSON = {
  id: 'long',
  name: 'string',
  email_address: 'string',
  credit_card: 'string',
  city: 'string',
  state: 'string',
  date_time: 'timestamp',
  extra: 'string',
} satisfies Columns;

export const AUCTION = {
  id: 'long',
  item_name: 'string',
  description: 'string',
  initial_bid: 'long',
  reserve: 'long',
  date_time: 'timestamp',
  expires: 'timestamp',
  seller: 'long',
  category: 'long',
  extra: 'string',
} satisfies Columns;

export const BID = {
  auction: 'long',
  bidder: 'long',
  price: 'long',
  channel: 'string',
  url: 'string',
  date_time: 'timestamp',
  extra: 'string',
} satisfies Columns;

/** Each is a table in the queries, and a folder of the input. */
export const STREAMS = { person: PERSON, auction: AUCTION, bid: BID };
export type Stream = keyof typeof STREAMS;
export const STREAM_NAMES = Object.keys(STREAMS) as Stream[];

/** The lookup table `labels`, with the columns `id` and `label`. */
export const LABELS = { file: 'labels.csv', rows: 10_000 };
