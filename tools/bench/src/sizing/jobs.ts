// Jobs over the same clicks, from few results to a row for each event.

import { clicks } from '../workloads/clicks.ts';

const RUNNING = 'SELECT user_id, count(*) AS pv, max(event_time) AS last_seen FROM events GROUP BY user_id';

export type Row = Record<string, string | number>;

export interface SizingJob {
  title: string;
  /** How much of `--events` it is measured on. As much again warms it up. */
  share: number;
  partitionBy?: string;
  queries: Record<string, string>;
  /** The query whose rows show how many events have been counted. */
  counted: string;
  /** The events that a row stands for, and the key of the row that it replaces, if any. */
  weigh(row: Row): { count: number; key?: string };
}

const byUser = (row: Row): { count: number; key: string } => ({ count: Number(row.pv), key: String(row.user_id) });

export const SIZING_JOBS: readonly SizingJob[] = [
  {
    title: 'Clicks: three windowed queries',
    share: 0.1,
    partitionBy: 'user_id',
    queries: clicks.tidemark,
    counted: 'pv',
    weigh: (row) => ({ count: Number(row.pv) }),
  },
  {
    title: 'A running count for each user, finished by a sealer',
    share: 0.025,
    queries: { totals: RUNNING },
    counted: 'totals',
    weigh: byUser,
  },
  {
    title: 'The same with partition_by: user_id, finished by the workers',
    share: 0.025,
    partitionBy: 'user_id',
    queries: { totals: RUNNING },
    counted: 'totals',
    weigh: byUser,
  },
  {
    title: 'No aggregate',
    share: 0.025,
    queries: { rows: 'SELECT user_id, page_id, event_time FROM events' },
    counted: 'rows',
    weigh: () => ({ count: 1 }),
  },
];

/** A sink that is one file shows its rows at once. */
export function describePipeline({ partitionBy, queries }: SizingJob): object {
  const withSink = ([name, sql]: [string, string]): [string, object] => [
    name,
    { sql, sinks: [{ type: 'jsonl', path: `output/${name}.jsonl` }] },
  ];
  return {
    name: clicks.name,
    source: { type: 'http' },
    schema: { ...clicks.columns, event_time: 'timestamp' },
    time: { column: 'event_time', watermark: '5m' },
    partition_by: partitionBy,
    queries: Object.fromEntries(Object.entries(queries).map(withSink)),
  };
}
