// The expected answers, from plain DuckDB and the documented rules. None of Tidemark's code is used here.

import { DuckDBInstance } from '@duckdb/node-api';

function plain(value) {
  if (typeof value === 'bigint') return Number(value);
  if (value instanceof Date) return value.toISOString();
  if (Array.isArray(value)) return value.map(plain);
  return value instanceof Object
    ? Object.fromEntries(Object.entries(value).map(([key, member]) => [key, plain(member)]))
    : value;
}

export async function duck(sql, parameters = undefined) {
  const instance = await DuckDBInstance.create(':memory:', { threads: '1', autoinstall_known_extensions: 'false' });
  const connection = await instance.connect();
  try {
    await connection.run("SET TimeZone = 'UTC'");
    return (await connection.runAndReadAll(sql, parameters)).getRowObjectsJS().map(plain);
  } finally {
    connection.closeSync();
    instance.closeSync();
  }
}

/** What a reader's glob finds. */
export function readParquet(directory) {
  return duck('FROM read_parquet(?, hive_partitioning = false)', [`${directory}/**/*.parquet`]);
}

/** Tags each event, whose time is `ts`, with the watermark that it meets. */
export function withWatermarks(batches, delayMs) {
  let latest = null;
  return batches.flatMap((batch) => {
    const tagged = batch.map((event) => ({ ...event, watermark_ms: latest === null ? null : latest - delayMs }));
    for (const { ts } of batch) latest = Math.max(latest ?? Number.NEGATIVE_INFINITY, Date.parse(ts));
    return tagged;
  });
}

/** Runs streaming SQL as one batch query over events from `withWatermarks`. `types` are the columns' DuckDB types. */
export function batchAnswer(sql, events, types, { late = 'window' } = {}) {
  const lateWhen = {
    window: 'epoch_ms(window_end) <= watermark_ms',
    event: 'epoch_ms(ts) <= watermark_ms',
    never: 'false',
  }[late];
  const windowed = (size) => `(SELECT * EXCLUDE (watermark_ms) FROM (
    SELECT *, time_bucket(${size}, ts, TIMESTAMP '1970-01-01') AS window_start, window_start + ${size} AS window_end FROM tagged
  ) WHERE NOT coalesce(${lateWhen}, false))`;
  const structure = JSON.stringify([{ ...types, watermark_ms: 'BIGINT' }]);
  return duck(
    `WITH tagged AS (SELECT unnest(from_json(?, '${structure}'), recursive := true)), events AS (SELECT * EXCLUDE (watermark_ms) FROM tagged)
     FROM (${sql.replace(/tumble\(events, ([^)]+)\)/, (_, size) => windowed(size))})`,
    [JSON.stringify(events)],
  );
}

/** Rows in a fixed order, with fractions rounded, since sums of doubles depend on the order of addition. */
export function comparable(rows) {
  // The nudge keeps a value that ends in 5 from rounding up on one side and down on the other.
  const rounded = (_, value) =>
    typeof value === 'number' && !Number.isInteger(value) ? Number((value * (1 + 1e-11)).toPrecision(9)) : value;
  return rows.map((row) => JSON.stringify(row, rounded)).sort();
}
