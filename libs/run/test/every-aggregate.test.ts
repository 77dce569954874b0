import { loadPlan } from '@tidemark/loader';
import {
  comparable,
  duck,
  EXAMPLE_KEYS,
  exampleAnswerTo,
  exampleBatches,
  exampleEvents,
  SEED,
} from '@tidemark/testing';
import { expect, test } from 'vitest';
import { createLocalThreads, Job } from './job.ts';

const W = 'tumble(events, INTERVAL 10 SECOND)';
const callEach = (names, args) => names.split(' ').map((name) => `${name}(${args})`);

const CONSTANT_STATE = [
  ...callEach('sum avg mean min max count sem skewness kurtosis kurtosis_pop', 'x'),
  ...callEach('stddev stddev_samp stddev_pop variance var_samp var_pop', 'x'),
  'product(x / 100)',
  ...callEach('bit_and bit_or bit_xor', 'n'),
  'bit_or(n::HUGEINT * 1000000000000000000000)::VARCHAR',
  ...callEach('bool_and bool_or count_if countif', 'ok'),
  ...callEach('corr covar_pop covar_samp regr_avgx regr_avgy regr_count regr_intercept', 'x, n'),
  ...callEach('regr_r2 regr_slope regr_sxx regr_sxy regr_syy weighted_avg wavg', 'x, n'),
  ...callEach('arg_min arg_max argmin argmax min_by max_by arg_min_null arg_max_null', 'page, n'),
  ...callEach('first last any_value arbitrary', 'page'),
  ...callEach('first last any_value', 'x ORDER BY n DESC NULLS FIRST, ts, x'),
  ...callEach('geomean geometric_mean', 'x + 1'),
  'last(page ORDER BY n, page) FILTER (WHERE ok)',
  'corr(x, n) FILTER (WHERE ok)',
  'sum(n ORDER BY ts)',
  'count_star()',
  'max(x, 3)',
  'arg_min(n, n + 1, 2)',
];
const KEEPING = [
  ...callEach('median mad entropy fsum favg kahan_sum sumkahan', 'x'),
  ...callEach('quantile quantile_cont quantile_disc reservoir_quantile', 'x, 0.25'),
  ...callEach('list array_agg string_agg group_concat listagg mode', 'page'),
  ...callEach('sum avg median bit_xor product', 'DISTINCT n'),
  ...callEach('min max', 'ts::TIME').map((call) => `${call}::VARCHAR`),
  ...callEach('arg_min_nulls_last arg_max_nulls_last', 'n, n'),
  'quantile_cont(n, [0.1, 0.9])',
  'percentile_cont(0.5) WITHIN GROUP (ORDER BY x DESC)',
  'mode() WITHIN GROUP (ORDER BY n)',
  'median(price)::DOUBLE',
  'median(ts)',
  'median(x) FILTER (WHERE n > 9)',
  'entropy(n) FILTER (WHERE n > 9)',
  'list(n) FILTER (WHERE ok)',
  'list(DISTINCT page ORDER BY page DESC)',
  "string_agg(DISTINCT page, '|' ORDER BY page)",
  "string_agg(page, '>' ORDER BY ts DESC, page)",
  "list({'n': n, 'x': x} ORDER BY n, x)",
  'max([n, 1])',
  'min(page COLLATE NOCASE)',
  "avg(ts - TIMESTAMP '2025-01-01')::VARCHAR",
  'count(DISTINCT to_hours(n))',
  'corr(DISTINCT n, n % 3)',
  'arg_max(page, n ORDER BY page)',
  'histogram(n)::VARCHAR',
  'histogram_exact(n, [1, 2])::VARCHAR',
  'bitstring_agg(n, -1, 10)::VARCHAR',
  'json_group_array(n)::VARCHAR',
  "json_group_object('k' || coalesce(n, 0), x)::VARCHAR",
];
/** Sketches have tests of their own, and the last is for DuckDB's optimizer alone. */
const ELSEWHERE = ['approx_count_distinct', 'approx_quantile', 'approx_top_k', 'sum_no_overflow'];
const RANKINGS = /^(row_number|\w*rank\w*|cume_dist|ntile|lead|lag|fill|\w+_value)$/;

const listItems = (calls) => calls.map((call, index) => `${call} AS "${index}: ${call.slice(0, 40)}"`).join(', ');
/** JSON has no NaN, and what is left of a variance that should be 0 depends on the order of addition. */
const tidy = (rows) =>
  comparable(
    rows.map((row) =>
      JSON.parse(JSON.stringify(row), (_, value) =>
        value === 'NaN' ? null : typeof value === 'number' && Math.abs(value) < 1e-9 ? 0 : value,
      ),
    ),
  ).map((row) => JSON.parse(row));

async function runOn(batches, queries, options) {
  const job = new Job({ ...EXAMPLE_KEYS, queries });
  await job.add(...batches.slice(0, -2)).tables('once', options);
  return job.add(...batches.slice(-2)).tables('drain', options);
}

test('every aggregate that DuckDB lists gives its batch answer, across partitions and a restart', async () => {
  const calls = [...CONSTANT_STATE, ...KEEPING];
  const listed = await duck(
    "SELECT DISTINCT function_name AS name FROM duckdb_functions() WHERE function_type = 'aggregate'",
  );
  const isTried = (name) =>
    ELSEWHERE.includes(name) || RANKINGS.test(name) || calls.some((call) => call.startsWith(`${name}(`));
  expect(listed.map(({ name }) => name).filter((name) => !isTried(name))).toEqual([]);

  const batches = exampleBatches(SEED, 4, 50);
  const sql = `SELECT window_start, "user" < 'u4' AS half, ${listItems(calls)} FROM ${W} GROUP BY ALL`;
  const { all } = await runOn(batches, { all: sql }, { partitionCount: 3, aggregateThreads: createLocalThreads(3) });
  expect(all.length).toBeGreaterThan(4);
  expect(tidy(all)).toEqual(tidy(await exampleAnswerTo(sql, exampleEvents(batches))));
});

test('those that merge cheaply keep no more than a few rows', async () => {
  const job = new Job({ ...EXAMPLE_KEYS, queries: { q: `SELECT ${listItems(CONSTANT_STATE)} FROM events` } });
  const [{ grouping }] = (await loadPlan(job.path('pipeline.yaml'), {})).queries;
  expect(grouping.aggregates.filter(({ kept }) => kept && !kept.top).map(({ sql }) => sql)).toEqual([]);
});

test('ties in an order go by arrival, and distinct values are listed in order', async () => {
  const job = new Job({
    schema: { k: 'string', n: 'long' },
    queries: {
      q: "SELECT string_agg(k, '' ORDER BY n) AS path, first(k ORDER BY n) AS first, last(k ORDER BY n) AS last, list(DISTINCT k) AS kinds FROM events",
    },
  });
  expect((await job.tables()).q).toEqual([{ path: null, first: null, last: null, kinds: null }]);
  const toEvents = (text) => [...text].map((k) => ({ k, n: k < 'a' ? 2 : 1 }));
  const { q } = await job.add(toEvents('zZmM'), toEvents('aAzN')).tables();
  expect(q).toEqual([{ path: 'zmazZMAN', first: 'z', last: 'N', kinds: [...'AMNZamz'] }]);
});

test('JSON inside a list or a struct stays JSON through aggregates and groups', async () => {
  const job = new Job({
    schema: { j: 'json', n: 'long' },
    queries: {
      kept: "SELECT list(j) AS items, arg_max({'j': j}, n) AS latest, last(map {'k': j}) AS named FROM events",
      keyed: 'SELECT [j] AS key, count(*) AS c FROM events WHERE n = 1 GROUP BY ALL',
    },
  });
  const [object, text] = [{ a: [1] }, '2'];
  const { kept, keyed } = await job.add([{ j: object, n: 1 }], [{ j: text, n: 2 }]).tables();
  expect(kept).toEqual([{ items: [object, text], latest: { j: text }, named: { k: text } }]);
  expect(keyed).toEqual([{ key: [object], c: 1 }]);
});

test('a constant key is NULL in the sets that lack it', async () => {
  const job = new Job({
    schema: { k: 'string' },
    queries: { q: "SELECT 'site' AS scope, k, count(*) AS c FROM events GROUP BY ROLLUP (scope, k) ORDER BY 1, 2" },
  });
  const { q } = await job.add([{ k: 'a' }]).tables();
  expect(q.map(({ scope, k, c }) => `${scope} ${k} ${c}`).sort()).toEqual(['null null 1', 'site a 1', 'site null 1']);
});

test('kept inputs past the limit stop the run, which goes on once it is raised', async () => {
  const events = Array.from({ length: 3001 }, (_, n) => ({ n }));
  const job = new Job({
    schema: { n: 'long' },
    limits: { max_state: '32kB' },
    queries: { q: 'SELECT median(n) AS m FROM events' },
  });
  await expect(job.add(events.slice(0, 1500), events.slice(1500)).tables()).rejects.toThrow(
    /operator q of query "q" keeps more than .* of its aggregates' inputs/,
  );
  job.define({ limits: { max_state: '1MB' } });
  expect((await job.tables()).q).toEqual([{ m: 1500 }]);
});
