// Joins and OVER against DuckDB, with their rows in memory and on disk, and with more rows than one slice.

import { loadPlan } from '@tidemark/loader';
import { duck } from '@tidemark/testing';
import { expect, test } from 'vitest';
import { Job } from './job.ts';

const TYPES = {
  id: ['long', 'BIGINT'],
  who: ['string', 'VARCHAR'],
  n: ['long', 'BIGINT'],
  huge: ['long', 'BIGINT'],
  x: ['double', 'DOUBLE'],
  price: ['decimal(9,2)', 'DECIMAL(9,2)'],
  word: ['string', 'VARCHAR'],
  t: ['timestamp', 'TIMESTAMP'],
};
/** Both come from one stream, since the order in which two would meet differs from run to run. */
const SIDES = 'a AS (FROM events WHERE id % 2 = 0), b AS (FROM events WHERE id % 2 = 1)';
const pickTypes = (index) => Object.fromEntries(Object.entries(TYPES).map(([name, types]) => [name, types[index]]));

/** Events over 1,000 s, each up to 40 s behind, with many ties in time. Quarters add up exactly in any order. */
async function addEvents(job, { count, keyCount }, part) {
  const draw = (salt, limit) => `(hash(id, ${salt}) % ${limit})::BIGINT`;
  await duck(`COPY (SELECT id, 'user ' || repeat('x', (k % 9)::INT) || nullif(k, 1) AS who, nullif(${draw(2, 9)}, 8) - 4 AS n,
      CASE WHEN id % 997 = 0 THEN 4e18::BIGINT + id ELSE id END AS huge, nullif(${draw(3, 40)}, 0) / 4 AS x,
      (${draw(4, 999)} / 100)::DECIMAL(9,2) AS price, 'w' || nullif(${draw(5, 12)}, 0) AS word,
      TIMESTAMP '2025-01-01' + INTERVAL (id * 1000 // ${count} - ${draw(6, 40)}) SECOND AS t
    FROM (SELECT id, ${draw(1, keyCount)} AS k FROM range(${(count * part) / 4}, ${(count * (part + 1)) / 4}) AS ids(id)) ORDER BY id)
    TO '${job.path(`input/${part}.jsonl`)}'`);
}

/** Each round is a run, and lists the quarters of the input that it adds. */
async function runInRounds(queries, input, limits, rounds) {
  const sinkAt = (name) => [{ type: 'parquet', path: `out/${name}` }];
  const job = new Job({
    source: { type: 'files', path: 'input' },
    schema: pickTypes(0),
    time: { column: 't', watermark: '45s' },
    queries: Object.fromEntries(
      Object.entries(queries).map(([name, sql]) => [name, { sql: `WITH ${SIDES} ${sql}`, sinks: sinkAt(name) }]),
    ),
    limits,
  });
  for (const parts of rounds) {
    for (const part of parts) await addEvents(job, input, part);
    await job.run(parts === rounds.at(-1) ? 'drain' : 'once');
  }
  return job;
}

const readOutput = (job, name) =>
  `FROM read_parquet('${job.path(`out/${name}/**/*.parquet`)}', hive_partitioning = false)`;

async function expectBatchAnswers(job, queries) {
  const columns = JSON.stringify(pickTypes(1)).replaceAll('"', "'");
  const events = `events AS (FROM read_json('${job.path('input/*.jsonl')}', columns = ${columns}))`;
  for (const [name, sql] of Object.entries(queries)) {
    const differences =
      await duck(`WITH ${events}, ${SIDES}, expected AS MATERIALIZED (${sql}), found AS (${readOutput(job, name)})
      (SELECT 'missing' AS fault, * FROM (FROM expected EXCEPT ALL FROM found) ORDER BY ALL LIMIT 2)
      UNION ALL (SELECT 'extra', * FROM (FROM found EXCEPT ALL FROM expected) ORDER BY ALL LIMIT 2)`);
    expect(differences, name).toEqual([]);
  }
}

/** Depends on the order of the rows. */
const digest = (job, name) =>
  duck(`SELECT count(*) AS n, md5(string_agg(found::VARCHAR)) AS sum FROM (${readOutput(job, name)}) found`);

const over = (window, ...calls) =>
  `SELECT id, ${calls.map((call, index) => `${call.replace(/ \[(.*)\]$|$/, ` OVER (${window} $1)`)} AS c${index}`).join(', ')} FROM a`;
const NEAR = 'b.who = a.who AND b.t BETWEEN a.t - INTERVAL 20 SECOND AND a.t + INTERVAL 30 SECOND';
const JOINS = {
  paired: `SELECT a.id, b.id AS other, b.word FROM a JOIN b ON ${NEAR}`,
  either: `SELECT a.id, b.id AS other FROM a FULL JOIN b ON ${NEAR} AND a.n < b.n`,
  latest: 'SELECT a.id, b.t FROM a ASOF LEFT JOIN b ON a.who = b.who AND a.t + INTERVAL 5 SECOND >= b.t',
};

test('every function and join gives the same rows in the same order, in memory and on disk, through restarts', async () => {
  const minute = 'RANGE INTERVAL 1 MINUTE PRECEDING';
  const gap = 'RANGE BETWEEN INTERVAL 50 SECOND PRECEDING AND INTERVAL 9 SECOND PRECEDING';
  const queries = {
    ...JOINS,
    some: `SELECT a.id FROM a SEMI JOIN b ON ${NEAR} AND a.x = b.x`,
    ever: 'SELECT a.id, b.id AS other FROM a JOIN b USING (who, word, n)',
    spans: over(
      'PARTITION BY who ORDER BY t',
      ...['sum(n)', 'avg(x)', 'sum(price)', 'count(word)', 'min(word)', 'max(x) FILTER (n > 0)'].flatMap((call) => [
        `${call} [${minute}]`,
        `${call} [${gap}]`,
        `${call} [RANGE CURRENT ROW]`,
        call,
      ]),
      'rank()',
      'bool_or(n > 2)',
      `avg(price) [${minute}]`,
    ),
    steps: over(
      'PARTITION BY who ORDER BY t, n DESC NULLS FIRST, word, id DESC',
      ...[
        'sum(x)',
        'avg(n)',
        'count(*) FILTER (n < 0)',
        'max(price)',
        'first_value(word)',
        'last_value(n IGNORE NULLS)',
      ].flatMap((call) => [
        `${call} [ROWS 3 PRECEDING]`,
        `${call} [ROWS BETWEEN 5 PRECEDING AND 2 PRECEDING]`,
        `${call} [ROWS UNBOUNDED PRECEDING]`,
      ]),
      'row_number()',
      'lag(word)',
      "lag(word, 2, 'none')",
    ),
    whole: over(
      'PARTITION BY word, n ORDER BY t, id',
      'row_number()',
      'lag(x IGNORE NULLS)',
      'sum(n) [ROWS BETWEEN UNBOUNDED PRECEDING AND 1 PRECEDING]',
    ),
    declined: over('PARTITION BY who ORDER BY t, id DESC', 'sum(huge) [ROWS 2 PRECEDING]', 'row_number()'),
    others: over('PARTITION BY who ORDER BY t, id DESC', 'median(x) [ROWS 4 PRECEDING]', 'sum(n)', 'lag(id)'),
  };
  const input = { count: 6000, keyCount: 60 };
  const rounds = [[0], [1, 2], [3]];
  const [roomy, tight] = [
    await runInRounds(queries, input, {}, rounds),
    await runInRounds(queries, input, { memory: '40KB' }, rounds),
  ];
  const { operators } = await loadPlan(roomy.path('pipeline.yaml'), {});
  const compiled = operators.flatMap(({ query, compiled }) => (compiled ? [query] : []));
  expect(compiled.sort()).toEqual(['declined', 'spans', 'steps', 'whole']);
  await expectBatchAnswers(roomy, queries);
  for (const name of Object.keys(queries)) expect(await digest(tight, name), name).toEqual(await digest(roomy, name));
});

test('a backlog of several slices goes through chained operators within a limit that it far exceeds', async () => {
  const recent =
    'SELECT id, who, t, sum(n) OVER (PARTITION BY who ORDER BY t RANGE INTERVAL 5 MINUTE PRECEDING) AS total FROM a';
  // Against so few rows, most of the other side's are sifted out before they are sorted.
  const few = '(FROM events WHERE id % 16 = 0)';
  const queries = {
    ...JOINS,
    fewLeft: `SELECT a.id, b.id AS other, b.word FROM ${few} a LEFT JOIN events b ON ${NEAR} AND a.id <> b.id`,
    fewRight: `SELECT a.id, a.word FROM events a SEMI JOIN ${few} b ON ${NEAR} AND a.x = b.x`,
    chained: `SELECT id, total, count(*) OVER (PARTITION BY total ORDER BY t) AS seen FROM (${recent})`,
  };
  const job = await runInRounds(queries, { count: 120_000, keyCount: 20_000 }, { memory: '2MB', max_state: '2MB' }, [
    [0],
    [1, 2, 3],
  ]);
  await expectBatchAnswers(job, queries);
});

test('ties keep their order in a slice that DuckDB took over, when every row is held', async () => {
  const queries = {
    tied: over(
      'PARTITION BY id = 0, id % 4 ORDER BY t, id DESC',
      'lag(id IGNORE NULLS)',
      'sum(if(id = 0, huge, n)) [ROWS BETWEEN UNBOUNDED PRECEDING AND 2 PRECEDING]',
    ),
  };
  const job = await runInRounds(queries, { count: 8000, keyCount: 60 }, {}, [[0], [1, 2, 3]]);
  await expectBatchAnswers(job, queries);
});
