// What the full pipeline must give over a fixture's events and its later file, from DuckDB's batch answer.

import { batchAnswer, comparable, readParquet, throughGates, withWatermarks } from '@tidemark/testing';
import { expect } from 'vitest';

const DELAY_MS = 15_000;
const HOUR_MS = 3_600_000;
const SESSIONS = { gapMs: 4000, keyOf: (event) => event.user };
const TYPES = {
  id: 'BIGINT',
  user: 'VARCHAR',
  page: 'VARCHAR',
  n: 'BIGINT',
  x: 'DOUBLE',
  price: 'DECIMAL(10,2)',
  ok: 'BOOLEAN',
  ts: 'TIMESTAMP',
  arrival: 'BIGINT',
};

/** Each aggregate that DuckDB lacks or defines otherwise, in plain SQL. Sketches of so few values are exact. */
const EXACT_FORMS = [
  [/(?:approx_count_distinct|hll_sketch)\((\w+)\)/g, 'count(DISTINCT $1)'],
  [/approx_quantile/g, 'quantile_disc'],
  [
    /approx_top_k\((\w+), (\d+)\)/g,
    '[e.v FOR e IN list_sort([{n: -e.value::BIGINT, v: e.key} FOR e IN map_entries(histogram($1))])][1:$2]',
  ],
  [/clamped_sum\((\w+)\)/g, 'list_reduce(list($1 ORDER BY arrival), (total, step) -> greatest(total + step, 0), 0)'],
  [/arg_min\((\w+), (\w+)\)/g, 'first($1 ORDER BY $2, arrival)'],
  [/arg_max\((\w+), (\w+)\)/g, 'first($1 ORDER BY $2 DESC, arrival)'],
];

export const feedIn = (frozen) => JSON.parse(frozen.read('feed.json'));

/** Every valid event in order of arrival, with the watermark that it meets. The files alone move that. */
function arrivedEvents(frozen) {
  const arrivals = [...feedIn(frozen).arrivals, { file: 'later.jsonl' }];
  const files = [];
  const events = arrivals.flatMap(({ file, events: sent }) => {
    const batch = file ? frozen.rows(file).filter(({ ts }) => ts) : sent;
    const tagged = withWatermarks([...files, batch], DELAY_MS).slice(-batch.length);
    if (file) files.push(batch);
    return tagged;
  });
  return events.map((event, arrival) => ({ ...event, arrival }));
}

export async function expectedOf(frozen) {
  const { queries, blocklist } = frozen.pipeline;
  const arrived = arrivedEvents(frozen);
  const gated = throughGates(arrived, {
    dedupe: { key: ['user', 'id'], withinMs: HOUR_MS },
    blocklist: { ...blocklist, windowMs: HOUR_MS },
  });
  // An operator blocked Zed before his first event.
  const events = gated.events.filter(({ user }) => user !== 'zed');
  const tables = {};
  for (const [name, { sql }] of Object.entries(queries)) {
    const exact = EXACT_FORMS.reduce((text, [pattern, form]) => text.replace(pattern, form), sql);
    const session = sql.includes('session(') ? SESSIONS : undefined;
    tables[name] = await batchAnswer(exact, events, TYPES, { session });
  }
  const { duplicates } = gated;
  const blocked = arrived.length - duplicates - events.length;
  return { tables, events, summary: { events: arrived.length, rejected: 1, duplicates, blocked } };
}

/** Puts Redis's own count of each sketch in its place. */
async function withSketchesCounted({ redis }, rows) {
  for (const row of rows.filter(({ page_sketch }) => page_sketch)) {
    await redis.set('sketch', Buffer.from(row.page_sketch, 'base64'));
    row.page_sketch = await redis.pfcount('sketch');
  }
  return rows;
}

async function rowsInRedis({ redis }) {
  const scores = await redis.zrange('highest', 0, -1, 'WITHSCORES');
  const rows = [];
  for (const key of await redis.keys('totals:*')) {
    const [, user, page] = key.split(':');
    const { low, high } = await redis.hgetall(key);
    expect(scores[scores.indexOf(`${user}:${page}`) + 1]).toBe(high);
    rows.push({ user, page, low: Number(low), high: Number(high) });
  }
  expect(scores).toHaveLength(2 * rows.length);
  return rows;
}

function rowsInSink(frozen, query, { type, path }) {
  if (type === 'postgres') return frozen.sql(`SELECT * FROM ${query}`);
  if (type === 'redis') return rowsInRedis(frozen);
  if (type === 'parquet') return readParquet(frozen.path(path));
  return (path.endsWith('.jsonl') ? [path] : frozen.files(path, '.jsonl')).flatMap((file) => frozen.rows(file));
}

async function expectRows(frozen, label, rows, expected) {
  expect(comparable(await withSketchesCounted(frozen, rows)), label).toEqual(comparable(expected));
}

export function addLaterFile(frozen) {
  frozen.write('input/later.jsonl', frozen.read('later.jsonl'));
}

export async function expectWholeSinks(frozen, { tables, events }) {
  for (const [name, { sinks }] of Object.entries(frozen.pipeline.queries))
    for (const sink of sinks)
      await expectRows(frozen, `${name} in ${sink.type}`, await rowsInSink(frozen, name, sink), tables[name]);
  const ids = (rows) => rows.map(({ id }) => id).sort();
  expect(ids(await readParquet(frozen.path('output/archive')))).toEqual(ids(events));
  expect(await frozen.sql('SELECT "user", blocked_by FROM blocklist ORDER BY 1')).toEqual([
    { user: 'eve', blocked_by: 'limit' },
    { user: 'sam', blocked_by: 'limit' },
    { user: 'zed', blocked_by: 'admin' },
  ]);
}

/** Checks what `--out out` has left. */
export async function expectWholeTables(frozen, { tables, summary }) {
  for (const [name, rows] of Object.entries(tables))
    await expectRows(frozen, name, frozen.rows(`out/${name}.jsonl`), rows);
  expect(JSON.parse(frozen.read('out/summary.json'))).toMatchObject(summary);
}
