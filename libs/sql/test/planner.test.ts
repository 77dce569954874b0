import { parsePipeline } from '@tidemark/pipeline';
import { expect, test } from 'vitest';
import { planPipeline } from '../src/index.ts';
import { plan } from './helpers.ts';

const WINDOW = 'tumble(events, INTERVAL 1 MINUTE)';

test.each([
  ['SELEC 1', 'syntax error', 'DuckDB'],
  ['DROP TABLE events', 'not one SELECT', 'exactly one'],
  ['SELECT s FROM events; SELECT t FROM events', 'not one SELECT', 'exactly one'],
  ['SELECT nope FROM events', '"nope" not found', 'Candidate'],
  ['SELECT s, count(*) FROM events', 'must appear in the GROUP BY', ''],
  ['SELECT window_start FROM events', '"window_start" not found', 'tumble'],
  ['SELECT s FROM clicks', 'not the stream', '`events`'],
  ["SELECT * FROM read_csv('users.csv')", 'not the stream', '`events`'],
  ['SELECT s FROM events UNION SELECT t FROM events', 'UNION', 'each part'],
  ['SELECT s FROM events WHERE n > (SELECT avg(n) FROM events)', 'subquery in an expression', 'OVER'],
  ['SELECT s FROM events ORDER BY n LIMIT 3', 'a stream has no end', 'Aggregate first'],
  ['SELECT s, random() AS r FROM events', 'random()', 'hash'],
  ['SELECT s FROM events WHERE ts > current_date', 'another answer in a replay', 'window_end'],
  ['SELECT s, now() AS seen, count(*) FROM events GROUP BY s', 'now()', 'window_end'],
  ['SELECT median(x) FROM events', 'the aggregate median', 'avg'],
  ['SELECT geomean(x) FROM events', 'cannot be streamed', 'avg'],
  ['SELECT sum(DISTINCT n) FROM events', 'sum(DISTINCT', 'subquery'],
  ['SELECT avg(ts) FROM events', 'avg of TIMESTAMP', 'epoch_ms'],
  ['SELECT s, count(*) FROM events GROUP BY ROLLUP (s)', 'ROLLUP', 'each grouping'],
  ['SELECT geomean(abs(n) + 1) FROM events', 'the aggregate geomean', 'avg'],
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
    `SELECT window_start, s, count(*) AS c FROM ${WINDOW} GROUP BY ALL QUALIFY rank() OVER (ORDER BY c) = 1`,
    'across windows',
    'PARTITION BY window_start',
  ],
  [
    `SELECT max(c) FROM (SELECT window_start, count(*) AS c FROM ${WINDOW} GROUP BY ALL)`,
    'across windows',
    'mode: complete',
  ],
  ['SELECT * FROM tumble(events, INTERVAL 1 MONTH)', 'months or years', 'days'],
  ['SELECT * FROM tumble(events, INTERVAL 0 SECOND)', 'a window of 0s', '1ms'],
  ['SELECT * FROM tumble(events, 5)', 'not an interval', 'INTERVAL 5 MINUTE'],
  [{ sql: 'SELECT count(*) FROM events', mode: 'append' }, 'without a window', 'mode: update'],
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
    q: "SELECT md5(s), sum(n + 1), max(n + 1), min(x) FROM events WHERE n > 0 AND regexp_matches(t, 'a+') GROUP BY 1",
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
