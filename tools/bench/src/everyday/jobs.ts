// Each job in each engine's dialect. The queries read `events`, and perhaps the stream `orders` or the table `users`.

import type { Format } from './input.ts';

export type Field = 'event_id' | 'user_id' | 'page_id' | 'url' | 'os' | 'ms';

export interface Job {
  name: string;
  title: string;
  /** Default: JSON lines. */
  format?: Format;
  /** The fields that it reads, besides `event_time`. */
  fields: Field[];
  /** It drops repeats of `event_id` within ten minutes. */
  dedupes?: true;
  joins?: 'orders' | 'users';
  /** The columns of a row's key, if a later row replaces it. Spark writes every version. */
  updatesBy?: string;
  /** A column `estimate` must satisfy this condition. The batch query gives the `exact` that it names. */
  estimate?: { isClose: string; isCloseInSpark?: string; exact: string };
  tidemark: string;
  duckdb: string;
  /** Absent where the engine cannot run the job. */
  spark?: string;
  flink?: string;
}

const BUCKET = 'time_bucket(INTERVAL 5 MINUTE, event_time) AS window_start';
const SECTION = "regexp_extract(url, '^https://[^/]+/([a-z]+)/', 1)";

/** A job that aggregates in windows of five minutes. `measures` differ by engine only where a function's name does. */
function inWindows(
  key: string,
  measures: string | Record<'tidemark' | 'spark' | 'flink', string>,
): Pick<Job, 'tidemark' | 'duckdb' | 'spark' | 'flink'> {
  const { tidemark, spark, flink } =
    typeof measures === 'string' ? { tidemark: measures, spark: measures, flink: measures } : measures;
  return {
    tidemark: `SELECT window_start, ${key} AS name, ${tidemark} FROM tumble(events, INTERVAL 5 MINUTE) GROUP BY ALL`,
    duckdb: `SELECT ${BUCKET}, ${key} AS name, ${tidemark} FROM events GROUP BY ALL`,
    spark: `SELECT window.start AS window_start, ${key} AS name, ${spark} FROM events
      GROUP BY window(event_time, '5 minutes'), ${key}`,
    flink: `SELECT window_start, ${key} AS name, ${flink}
      FROM TABLE(TUMBLE(TABLE events, DESCRIPTOR(event_time), INTERVAL '5' MINUTE)) GROUP BY window_start, window_end, ${key}`,
  };
}

const VIEWS = inWindows('page_id', 'count(*) AS pv');
const BY_COUNTRY = inWindows('country', 'count(*) AS pv');
const RUNNING = 'SELECT user_id, count(*) AS pv, max(event_time) AS last_seen FROM events GROUP BY user_id';
const COPY = 'SELECT event_id, user_id, page_id, url, os, ms, event_time FROM events';
const ATTRIBUTED = `SELECT o.order_id, o.cents, e.page_id, e.event_time FROM orders o JOIN events e
  ON e.user_id = o.user_id AND e.event_time BETWEEN o.event_time - INTERVAL '10' MINUTE AND o.event_time`;
const RECENT = `SELECT user_id, event_time, sum(ms) OVER (PARTITION BY user_id ORDER BY event_time
  RANGE BETWEEN INTERVAL '10' MINUTE PRECEDING AND CURRENT ROW) AS recent_ms FROM events`;

export const JOBS: readonly Job[] = [
  { name: 'views', title: 'Views by page', fields: ['page_id'], ...VIEWS },
  { name: 'gzip', title: 'The same from gzip', format: 'gzip', fields: ['page_id'], ...VIEWS },
  {
    name: 'parquet',
    title: 'The same from Parquet',
    format: 'parquet',
    fields: ['page_id'],
    ...VIEWS,
    flink: undefined,
  },
  { name: 'csv', title: 'The same from CSV, with a time format', format: 'csv', fields: ['page_id'], ...VIEWS },
  {
    name: 'regexp',
    title: 'Grouped by regexp_extract of the URL',
    fields: ['url'],
    ...inWindows(SECTION, 'count(*) AS pv'),
  },
  {
    name: 'exact-visitors',
    title: 'Exact visitors by page',
    fields: ['page_id', 'user_id'],
    ...inWindows('page_id', {
      tidemark: 'count(DISTINCT user_id) AS uv',
      spark: 'size(collect_set(user_id)) AS uv',
      flink: 'count(DISTINCT user_id) AS uv',
    }),
  },
  {
    name: 'approx-visitors',
    title: 'Approximate visitors by page',
    fields: ['page_id', 'user_id'],
    // Our standard error is 0.81%, and Spark's 4.6%. DuckDB's own sketch is too coarse to check.
    estimate: {
      exact: 'count(DISTINCT user_id)',
      isClose: 'abs(estimate - exact) <= 2 + 0.035 * exact',
      isCloseInSpark: 'abs(estimate - exact) <= 3 + 0.25 * exact',
    },
    ...inWindows('page_id', {
      tidemark: 'approx_count_distinct(user_id) AS estimate',
      spark: 'approx_count_distinct(user_id) AS estimate',
      flink: 'count(DISTINCT user_id) AS estimate',
    }),
  },
  {
    name: 'quantile',
    title: 'approx_quantile by page',
    fields: ['page_id', 'ms'],
    // Engines round a rank in different ways, which matters in a small group.
    estimate: {
      exact: 'list_sort(list(ms))',
      isClose: `estimate BETWEEN 0.98 * exact[greatest(1, floor(0.93 * len(exact))::INT)] - 1
        AND 1.02 * exact[least(len(exact), ceil(0.97 * len(exact))::INT + 1)] + 1`,
    },
    ...inWindows('page_id', {
      tidemark: 'approx_quantile(ms, 0.95) AS estimate',
      spark: 'approx_percentile(ms, 0.95) AS estimate',
      flink: 'percentile(ms, 0.95) AS estimate',
    }),
  },
  {
    name: 'dedupe',
    title: 'dedupe on the UUID',
    fields: ['event_id', 'page_id'],
    dedupes: true,
    ...VIEWS,
    duckdb: VIEWS.duckdb.replace('FROM events', 'FROM (SELECT DISTINCT ON (event_id) page_id, event_time FROM events)'),
    flink: VIEWS.flink?.replace('TABLE events', 'TABLE firsts'),
  },
  {
    name: 'lookup',
    title: 'Lookup in a table of 500,000 rows',
    fields: ['user_id'],
    joins: 'users',
    tidemark: BY_COUNTRY.tidemark.replace(' GROUP BY', ' JOIN users USING (user_id) GROUP BY'),
    duckdb: BY_COUNTRY.duckdb.replace(' GROUP BY', ' JOIN users USING (user_id) GROUP BY'),
    spark: BY_COUNTRY.spark?.replace('FROM events', 'FROM events LEFT JOIN users USING (user_id)'),
  },
  {
    name: 'running',
    title: 'Running count and last time for each user',
    fields: ['user_id'],
    updatesBy: 'user_id',
    tidemark: RUNNING,
    duckdb: RUNNING,
    spark: RUNNING,
  },
  {
    name: 'copy',
    title: 'No aggregate, straight to Parquet',
    fields: ['event_id', 'user_id', 'page_id', 'url', 'os', 'ms'],
    tidemark: COPY,
    duckdb: COPY,
    spark: COPY,
    flink: COPY,
  },
  {
    name: 'sessions',
    title: 'Sessions by user',
    fields: ['user_id'],
    tidemark: `SELECT window_start, window_end, user_id, count(*) AS steps
      FROM session(events, INTERVAL 30 MINUTE) GROUP BY ALL`,
    duckdb: `WITH marked AS (
        SELECT user_id, event_time, coalesce(event_time > lag(event_time) OVER visits + INTERVAL 30 MINUTE, true) AS begins
        FROM events WINDOW visits AS (PARTITION BY user_id ORDER BY event_time)
      ), numbered AS (SELECT *, sum(begins::INT) OVER (PARTITION BY user_id ORDER BY event_time) AS visit FROM marked)
      SELECT min(event_time) AS window_start, max(event_time) + INTERVAL 30 MINUTE AS window_end, user_id, count(*) AS steps
      FROM numbered GROUP BY user_id, visit`,
    spark: `SELECT session_window.start AS window_start, session_window.end AS window_end, user_id, count(*) AS steps
      FROM events GROUP BY session_window(event_time, '30 minutes'), user_id`,
    flink: `SELECT window_start, window_end, user_id, count(*) AS steps
      FROM TABLE(SESSION(TABLE events PARTITION BY user_id, DESCRIPTOR(event_time), INTERVAL '30' MINUTE))
      GROUP BY window_start, window_end, user_id`,
  },
  {
    name: 'interval-join',
    title: 'Orders joined to the views of the last ten minutes',
    fields: ['user_id', 'page_id'],
    joins: 'orders',
    tidemark: ATTRIBUTED,
    duckdb: ATTRIBUTED,
    spark: ATTRIBUTED,
    flink: ATTRIBUTED.replace('e.event_time FROM', 'CAST(e.event_time AS TIMESTAMP(3)) AS event_time FROM'),
  },
  {
    name: 'over',
    title: "A sum OVER each user's last ten minutes",
    fields: ['user_id', 'ms'],
    tidemark: RECENT,
    duckdb: RECENT,
    flink: RECENT,
  },
];
