import { spellStoredType } from '@tidemark/formats';
import { parsePipeline } from '@tidemark/pipeline';
import { expect, test } from 'vitest';
import { planPipeline } from '../src/index.ts';
import { plan } from './helpers.ts';

const WINDOW = 'tumble(events, INTERVAL 1 MINUTE)';
const SESSION = 'session(events, INTERVAL 1 MINUTE)';

test.each([
  ['SELEC 1', 'syntax error', 'DuckDB'],
  [
    "SELECT s FROM TABLE(TUMBLE(TABLE events, DESCRIPTOR(ts), INTERVAL '1' MINUTE))",
    'syntax error',
    'tumble(events, size)',
  ],
  ['SELECT a.s FROM events a JOIN events FOR SYSTEM_TIME AS OF a.ts b ON a.s = b.s', 'syntax error', 'ASOF JOIN'],
  ['DROP TABLE events', 'not one SELECT', 'exactly one'],
  ['SELECT s FROM events; SELECT t FROM events', 'not one SELECT', 'exactly one'],
  ['SELECT nope FROM events', '"nope" not found', 'Candidate'],
  ['SELECT s, count(*) FROM events', 'must appear in the GROUP BY', ''],
  ['SELECT window_start FROM events', '"window_start" not found', 'tumble'],
  ['SELECT s FROM clicks', 'not a stream or a query', '`events`'],
  ["SELECT * FROM read_csv('users.csv')", 'not a stream or a query', '`events`'],
  ['SELECT s FROM events UNION SELECT t FROM events', 'UNION', 'UNION ALL'],
  ['SELECT s FROM events WHERE n > (SELECT avg(n) FROM events)', 'subquery in an expression', 'OVER'],
  ['SELECT s FROM events ORDER BY n LIMIT 3', 'a stream has no end', 'Aggregate first'],
  ['SELECT s, random() AS r FROM events', 'random()', 'hash'],
  ['SELECT s FROM events WHERE ts > current_date', 'another answer in a replay', 'window_end'],
  ['SELECT s, now() AS seen, count(*) FROM events GROUP BY s', 'now()', 'window_end'],
  ['SELECT s COLLATE NOCASE, count(*) FROM events GROUP BY ALL', 'collation', 'lower'],
  ['SELECT to_hours(n), count(*) FROM events GROUP BY ALL', 'intervals', 'epoch_ms'],
  ["SELECT n, o.* FROM (SELECT n, {'a': n, 'b': s} AS o FROM events)", 'expands one into several', 'List the columns'],
  [
    'SELECT * FROM tumble(events, ts, INTERVAL 5 MINUTE)',
    'other arguments than the stream and a size',
    'tumble(events, INTERVAL',
  ],
  ['SELECT s, n AS S FROM events', 'two columns named', 'AS'],
  [`SELECT s, count(*) FROM ${WINDOW} GROUP BY s`, 'does not group by it', 'window_start'],
  [
    `SELECT window_start, s, count(*) AS c FROM ${WINDOW} GROUP BY ALL QUALIFY dense_rank() OVER (ORDER BY c) = 1`,
    'across windows',
    'PARTITION BY window_start',
  ],
  ["SELECT * FROM tumble(events, INTERVAL '1 month 1 day')", 'months and a part', 'whole months'],
  ['SELECT * FROM hop(events, INTERVAL 1 MONTH, INTERVAL 1 DAY)', 'months vary in length', 'both in days'],
  ["SELECT * FROM hop(events, INTERVAL 1 DAY, INTERVAL 1 HOUR, 'Europe/Berlin')", 'in a zone', 'origin :='],
  ['SELECT * FROM cumulate(events, INTERVAL 1 HOUR, INTERVAL 1 DAY)', 'does not divide', 'size first'],
  ["SELECT * FROM tumble(events, INTERVAL 1 DAY, origin := 'monday')", 'an origin that is not a time', 'TIMESTAMP'],
  ["SELECT * FROM tumble(events, INTERVAL 1 DAY, start := '2024-01-01')", 'other arguments', 'origin :='],
  [
    'SELECT window_start, count(*) FROM cumulate(events, INTERVAL 1 DAY, INTERVAL 1 HOUR) GROUP BY ALL',
    'does not group by it',
    'window_end',
  ],
  [
    `SELECT window_start, count(*) FROM ${WINDOW} GROUP BY ROLLUP (window_start)`,
    'does not group by it',
    'outside any ROLLUP',
  ],
  ['SELECT clamped_sum(DISTINCT n) FROM events', 'clamped_sum in a way', 'no DISTINCT'],
  ['SELECT * FROM tumble(events, INTERVAL 0 SECOND)', 'a window of 0s', '1ms'],
  ['SELECT * FROM tumble(events, 5)', 'not an interval', 'INTERVAL 5 MINUTE'],
  ["SELECT * FROM tumble(events, INTERVAL 1 DAY, 'Mars/Olympus')", 'not known', 'Europe/Berlin'],
  ["SELECT * FROM tumble(events, INTERVAL 7 HOUR, 'Europe/Berlin')", 'in a zone', 'divides a day'],
  ['SELECT * FROM hop(events, INTERVAL 1 HOUR)', 'a size and a slide', 'INTERVAL 10 SECOND'],
  ['SELECT * FROM hop(events, INTERVAL 10 SECOND, INTERVAL 1 HOUR)', 'slides by 1h', 'size first'],
  ['SELECT * FROM hop(events, INTERVAL 7 DAY, INTERVAL 1 SECOND)', 'more than 100,000 windows', 'longer slide'],
  [`SELECT s FROM ${SESSION}`, 'does not aggregate', 'GROUP BY'],
  [
    `SELECT window_end, max(ts - window_start > INTERVAL 1 DAY) FROM ${SESSION} GROUP BY ALL`,
    'before aggregating',
    'HAVING',
  ],
  [
    `SELECT s, window_end, count(*) AS c FROM ${SESSION} GROUP BY ALL ORDER BY c LIMIT 3`,
    'each is emitted alone',
    'mode: complete',
  ],
  [`SELECT s, window_end, clamped_sum(n) FROM ${SESSION} GROUP BY ALL`, 'order of arrival', 'sum'],
  [
    { sql: `SELECT s, window_start, count(*) FROM ${SESSION} GROUP BY ALL`, mode: 'update' },
    'where each ends',
    'window_end',
  ],
  ['SELECT s FROM events JOIN users USING (s)', 'users, which is not a stream', '`tables`'],
  ['SELECT a.s FROM events a LEFT JOIN events b USING (s)', 'LEFT join of streams with no bound', 'BETWEEN'],
  ['SELECT a.s FROM events a ANTI JOIN events b ON a.s = b.s AND b.ts > a.ts', 'ANTI join of streams', 'state_ttl'],
  ['SELECT a.s FROM events a RIGHT JOIN events b ON a.s = b.s AND b.ts < a.ts', 'RIGHT join of streams', 'inner'],
  ['SELECT a.s FROM events a ASOF JOIN events b ON a.s = b.s AND a.ts <= b.ts', 'does not look back', 'interval join'],
  ['SELECT a.s FROM events a ASOF JOIN events b ON a.s = b.s AND a.n >= b.n', 'does not look back', 'event times'],
  ['SELECT a.s FROM events a ASOF JOIN events b ON a.ts >= b.ts AND a.n <> b.n', 'every version', 'WHERE'],
  ['SELECT a.s FROM events a POSITIONAL JOIN events b', 'by position', 'ON a key'],
  ['SELECT s FROM events EXCEPT SELECT t FROM events', 'EXCEPT', 'ANTI JOIN'],
  ['SELECT lead(s) OVER (ORDER BY ts) FROM events', 'from later rows', 'lag()'],
  [
    'SELECT sum(n) OVER (ORDER BY ts ROWS BETWEEN 1 PRECEDING AND 1 FOLLOWING) FROM events',
    'later rows',
    'CURRENT ROW',
  ],
  ['SELECT sum(n) OVER (PARTITION BY s) FROM events', 'another order than that of time', 'event time'],
  ['SELECT lag(n) OVER (ORDER BY ts DESC) FROM events', 'another order than that of time', 'ascending'],
  ['SELECT lag(n, m) OVER (ORDER BY ts) FROM events', 'not a constant', 'number'],
  ['SELECT approx_count_distinct(s) OVER (ORDER BY ts) FROM events', 'with OVER', 'count(DISTINCT'],
  ['SELECT n FROM events JOIN (SELECT s, count(*) FROM events GROUP BY s) USING (s)', 'keep changing', 'ASOF'],
  [
    'WITH j AS (SELECT a.s FROM events a JOIN events b USING (s)) SELECT window_start, count(*) FROM tumble(j, INTERVAL 1 HOUR) GROUP BY ALL',
    'none would be sealed',
    'state_ttl',
  ],
  ['SELECT s FROM q', 'q reads q', 'a stream'],
  [{ sql: 'SELECT s FROM events', state_ttl: '1h' }, 'no join that it applies to', 'the join'],
  ['SELECT item FROM events LEFT JOIN unnest([n]) t(item) ON item > 1', 'under a condition', 'WHERE'],
  ['SELECT approx_top_k(s, 0) FROM events', 'last argument', '1 to 1000'],
  ['SELECT approx_top_k(s, n) FROM events', 'last argument', '1 to 1000'],
  ['SELECT clamped_sum(s) FROM events', 'VARCHAR', ''],
  [{ sql: 'SELECT count(*) FROM events', mode: 'append' }, 'without a window', 'mode: update'],
  [
    'SELECT window_end, max(count(*)) OVER (PARTITION BY window_start) FROM cumulate(events, INTERVAL 1 DAY, INTERVAL 1 HOUR) GROUP BY window_start, window_end',
    'across windows',
    'over cumulate, window_end',
  ],
  [{ sql: 'SELECT s FROM events', mode: 'complete' }, 'no aggregate', 'mode: append'],
])('refuses %j', async (query, what, remedy) => {
  const { problems } = await plan({ q: query }).catch((error) => error);
  expect(problems).toEqual([{ line: 1, what: expect.stringContaining(what), remedy: expect.stringContaining(remedy) }]);
});

test('an error names the line within the SQL, for every query at once', async () => {
  const file = `name: clicks
source: { type: stdin }
schema: { user_id: string, event_time: timestamp }
queries:
  uv:
    sql: |
      SELECT window_start, count(*)
      FROM tumble(events, INTERVAL 5 MINUTE) GROUP BY ALL
  typo:
    sql: |
      SELECT event_time
      FROM events
      WHERE usr_id = 'a'
`;
  const { message } = await planPipeline(parsePipeline(file, 'pipeline.yaml')).catch((error) => error);
  expect(message).toContain(
    'pipeline.yaml:8: query "uv" uses a window, but the pipeline has no event time.\nAdd `time: { column: event_time, watermark: 5m }`.',
  );
  expect(message).toMatch(/pipeline.yaml:13: query "typo" .*"usr_id".*\n.*user_id/);
});

test('the default mode is append, or update for an aggregate without a window', async () => {
  const { queries } = await plan({
    rows: 'SELECT s FROM events',
    windowed: `SELECT window_end, count(*) FROM ${WINDOW} GROUP BY ALL`,
    running: 'SELECT count(*) FROM events',
  });
  expect(queries.map(({ mode }) => mode)).toEqual(['append', 'append', 'update']);
});

test('only what has no compiled form goes to DuckDB, and a shared value is computed once', async () => {
  const { queries } = await plan({
    q: "SELECT md5(s), sum(n + 1), max(n + 1), min(x) FROM events WHERE n > 0 AND jaccard(t, 'a') > 0.5 GROUP BY 1",
  });
  expect(queries[0].filters.map(({ evaluation }) => evaluation.by)).toEqual(['kernel', 'duckdb']);
  expect(queries[0].values.map(({ evaluation }) => evaluation.by)).toEqual(['duckdb', 'kernel', 'column']);
});

test.each([
  ['ORDER BY c DESC LIMIT 3', [{ aggregate: 0, isDescending: true }]],
  ['QUALIFY row_number() OVER (PARTITION BY t ORDER BY c) <= 3', [{ aggregate: 0, isDescending: false }]],
  ['ORDER BY c DESC LIMIT 3 OFFSET 1', undefined],
  ['HAVING c < 9 ORDER BY c DESC LIMIT 3', undefined],
  ['ORDER BY c % 2 LIMIT 3', undefined],
  ['QUALIFY row_number() OVER (ORDER BY c) = 2', undefined],
  ['QUALIFY row_number() OVER (PARTITION BY c ORDER BY s) = 1', undefined],
])('`%s` is a plain Top-N by %j', async (clause, ranking) => {
  const { queries } = await plan({ q: `SELECT s, t, count(*) AS c FROM events GROUP BY s, t ${clause}` });
  expect(queries[0].grouping.finish.ranking).toEqual(ranking);
});

test('sliding windows share panes, unless the query tells their events apart or needs their order', async () => {
  const HOP = 'FROM hop(events, INTERVAL 1 HOUR, INTERVAL 10 SECOND) GROUP BY ALL';
  const { queries } = await plan({
    appended: `SELECT window_end, hour(window_start) AS h, count(*) ${HOP}`,
    updated: { mode: 'update', sql: `SELECT window_end, count(*) ${HOP}` },
    aged: `SELECT window_end, max(epoch(window_end - ts)) ${HOP}`,
    ordered: `SELECT window_end, clamped_sum(n) ${HOP}`,
  });
  expect(queries.map(({ window }) => window.sharing)).toEqual(['sealed', 'commit', 'never', 'never']);
});

const CLAMPED = { q: 'SELECT s, t, clamped_sum(n) FROM events GROUP BY ALL' };

test.each([
  [{ dedupe: { key: ['n', 't'] } }, CLAMPED, { partitionBy: 't', partitions: undefined }],
  [{ dedupe: { key: 'n' } }, CLAMPED, { partitionBy: undefined, partitions: 1 }],
  [{ dedupe: { key: 'n' }, partition_by: 's', partitions: 1 }, CLAMPED, { partitions: 1 }],
  [{ blocklist: { key: 'n', window: '1d', limit: 1 } }, { q: 'FROM events' }, { partitionBy: 'n' }],
  [{}, { q: 'SELECT clamped_sum(n) FROM events' }, { partitions: 1 }],
])('partitions follow from %j', async (keys, queries, expected) => {
  const { pipeline, streams } = await plan(queries, keys);
  expect({ ...pipeline, ...streams[0].config }).toMatchObject(expected);
});

test.each([
  [
    { dedupe: { key: 'n' }, partition_by: 's' },
    'dedupe needs all events of a key in one partition, but they are partitioned by s.\nAdd s to dedupe.key',
  ],
  [{ partition_by: 'n' }, 'clamped_sum in query "q" needs all events of a key in one partition'],
  [{ dedupe: { key: 'n' }, partitions: 4 }, 'no column would serve every feature'],
  [{ dedupe: { key: 'nn' } }, 'no column "nn"'],
  [{ dedupe: { key: 'n', within: '1m' }, time: null }, 'dedupe.within needs event time'],
  [{ dedupe: { key: 'n', false_positive_rate: '1%' } }, 'only to a Bloom filter'],
  [{ blocklist: { key: 's', window: '7h', zone: 'Asia/Shanghai', limit: 5 } }, 'whole days, or divide a day'],
])('refuses the keys %j', async (keys, message) => {
  await expect(async () => plan(CLAMPED, keys)).rejects.toThrow(message);
});

test('dots reach into JSON, and into a struct with the spelling that stored layouts have', async () => {
  const sql = "SELECT j.a.b, r.k, count(*) FROM (SELECT j, {'k': s} AS r FROM events) GROUP BY ALL";
  const { queries } = await plan({ q: sql }, { schema: { j: 'json', s: 'string' }, time: null });
  expect(queries[0].values.map((value) => value.sql)).toEqual([
    '((j).a).b',
    expect.stringMatching(/^struct_extract\(.*, 'k'\)$/),
  ]);
});

test('nested types are spelt as stored layouts have them, but for the JSON in them', async () => {
  const plain = `{'a b': [[n]], 'c"d': map {s: array_value(x, x)}, 'JSON': p}`;
  const { queries } = await plan({ q: `SELECT ${plain} AS plain, {'j': [s::JSON]} AS nested FROM events` });
  const types = queries[0].output.map(({ type }) => type);
  const spelt = 'STRUCT("a b" BIGINT[][], "c""d" MAP(VARCHAR, DOUBLE[2]), "JSON" DECIMAL(10,2))';
  expect(types.map(({ sql }) => sql)).toEqual([spelt, 'STRUCT("j" JSON[])']);
  expect(types.map(spellStoredType)).toEqual([spelt, 'STRUCT("j" VARCHAR[])']);
});
