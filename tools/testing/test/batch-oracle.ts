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

/** Opening one takes longer than most queries. It remembers no file, since tests rewrite files in place. */
let instance;

export async function duck(sql, parameters = undefined) {
  instance ??= DuckDBInstance.create(':memory:', {
    threads: '1',
    autoinstall_known_extensions: 'false',
    enable_external_file_cache: 'false',
  });
  const connection = await (await instance).connect();
  try {
    await connection.run("SET TimeZone = 'UTC'");
    return (await connection.runAndReadAll(sql, parameters)).getRowObjectsJS().map(plain);
  } finally {
    connection.closeSync();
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

const isLate = (event, endMs, late) =>
  late !== 'never' &&
  event.watermark_ms !== null &&
  (late === 'event' ? Date.parse(event.ts) : endMs) <= event.watermark_ms;

/** The events that are in a session, each with its bounds. `keyOf` gives undefined for one that is filtered out. */
function withSessions(events, { gapMs, keyOf }, late) {
  let sessions = [];
  for (const event of events) {
    const [key, startMs] = [keyOf(event), Date.parse(event.ts)];
    if (key === undefined || isLate(event, startMs + gapMs, late)) continue;
    const isSealed = ({ endMs }) => late !== 'never' && event.watermark_ms !== null && endMs <= event.watermark_ms;
    const own = { key, startMs, endMs: startMs + gapMs, events: [event] };
    const parts = [
      ...sessions.filter(
        (one) => one.key === key && !isSealed(one) && one.startMs <= own.endMs && own.startMs <= one.endMs,
      ),
      own,
    ];
    const merged = {
      key,
      startMs: Math.min(...parts.map((one) => one.startMs)),
      endMs: Math.max(...parts.map((one) => one.endMs)),
      events: parts.flatMap((one) => one.events),
    };
    sessions = [...sessions.filter((one) => !parts.includes(one)), merged];
  }
  const iso = (ms) => new Date(ms).toISOString();
  return sessions.flatMap(({ startMs, endMs, events: members }) =>
    members.map((event) => ({ ...event, window_start: iso(startMs), window_end: iso(endMs) })),
  );
}

/** Applies `dedupe` and then `blocklist`, with times in milliseconds, to events from `withWatermarks`. */
export function throughGates(events, { dedupe, blocklist }) {
  const [seen, counts, blockedAt] = [new Map(), new Map(), new Map()];
  const firsts = events.filter((event) => {
    if (!dedupe) return true;
    const key = JSON.stringify(dedupe.key.map((column) => event[column]));
    if (seen.has(key) && (event.watermark_ms === null || seen.get(key) + dedupe.withinMs > event.watermark_ms))
      return false;
    return seen.set(key, Date.parse(event.ts));
  });
  const passed = firsts.filter((event) => {
    if (!blocklist) return true;
    const key = event[blocklist.key];
    const counter = JSON.stringify([
      key,
      blocklist.per.map((column) => event[column]),
      Math.floor(Date.parse(event.ts) / blocklist.windowMs),
    ]);
    counts.set(counter, (counts.get(counter) ?? 0) + 1);
    if (counts.get(counter) > blocklist.limit && !blockedAt.has(key)) blockedAt.set(key, event.ts);
    return !blockedAt.has(key);
  });
  return {
    events: passed,
    duplicates: events.length - firsts.length,
    blocked: firsts.length - passed.length,
    blockedAt,
  };
}

/**
 * Runs streaming SQL as one batch query over events from `withWatermarks`. `types` are the columns' DuckDB types,
 * `session` says what the query's sessions are of, and `tables` are lookup tables as `name AS (...)`.
 */
export function batchAnswer(sql, events, types, { late = 'window', session = undefined, tables = [] } = {}) {
  const lateWhen = {
    window: 'epoch_ms(window_end) <= watermark_ms',
    event: 'epoch_ms(ts) <= watermark_ms',
    never: 'false',
  }[late];
  const windowed = (size, slide = size) => `(SELECT * EXCLUDE (watermark_ms) FROM (
    SELECT *, window_start + ${size} AS window_end FROM (
      SELECT *, unnest(range(time_bucket(${slide}, ts, TIMESTAMP '1970-01-01'), ts - ${size}, -${slide})) AS window_start FROM tagged
    )
  ) WHERE NOT coalesce(${lateWhen}, false))`;
  const bounds = session && { window_start: 'TIMESTAMP', window_end: 'TIMESTAMP' };
  const structure = JSON.stringify([{ ...types, watermark_ms: 'BIGINT', ...bounds }]);
  const plain = sql
    .replace(/(?:tumble|hop)\(events, ([^),]+)(?:, ([^)]+))?\)/, (_, size, slide) => windowed(size, slide))
    .replace(/session\(events, [^)]+\)/, 'events');
  const definitions = [
    `tagged AS (SELECT unnest(from_json(?, '${structure}'), recursive := true))`,
    'events AS (SELECT * EXCLUDE (watermark_ms) FROM tagged)',
    ...tables,
  ];
  return duck(`WITH ${definitions.join(', ')} FROM (${plain})`, [
    JSON.stringify(session ? withSessions(events, session, late) : events),
  ]);
}

/** Rows in a fixed order, with fractions rounded, since sums of doubles depend on the order of addition. */
export function comparable(rows) {
  // The nudge keeps a value that ends in 5 from rounding up on one side and down on the other.
  const rounded = (_, value) =>
    typeof value === 'number' && !Number.isInteger(value) ? Number((value * (1 + 1e-11)).toPrecision(9)) : value;
  return rows.map((row) => JSON.stringify(row, rounded)).sort();
}
