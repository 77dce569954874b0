import { at, fromLines, Project, startPostgres, startRedis } from '@tidemark/testing';
import { expect, onTestFinished, test } from 'vitest';
import { clusterOf, SMALL, visits } from './cluster-project.ts';

const WINDOWS = 'FROM tumble(events, INTERVAL 10 SECOND) GROUP BY ALL';
const KEYS = `SELECT window_start, who, count(*) AS n ${WINDOWS}`;
const PARQUET = [{ type: 'parquet', path: 'output/filed' }];
const QUERIES = {
  keys: { sql: KEYS, sinks: [{ type: 'jsonl', path: 'keys.jsonl' }] },
  filed: { sql: KEYS, sinks: PARQUET },
  uv: { ...SMALL.queries.uv, sinks: [] },
  total: { sql: 'SELECT count(*) AS n FROM events', sinks: [] },
};
const FILED = "SELECT sum(n) AS n FROM 'output/filed/**/*.parquet'";

const refusal = (text) => ({ status: 1, stdout: '', stderr: expect.stringContaining(text) });
const answer = (n) => ({ status: 0, stdout: `{"n":${n}}\n`, stderr: '' });

async function get({ url }, path) {
  const reply = await fetch(`${url}/v1/pipelines${path}`);
  return { status: reply.status, ...(await reply.json()) };
}

test('past retention, each reader refuses or says what is missing, and only for the tables that lack rows', async () => {
  const pipeline = { ...SMALL, retention: '4KB', archive: true, queries: QUERIES };
  const { project, flags, run, serve } = await clusterOf(pipeline);
  const query = (sql, ...more) => project.attempt('query', ...flags, sql, ...more);
  for (const second of [0, 10, 20]) project.write(`in/${second}.jsonl`, visits(second, 1000));
  await run('--drain');
  project.write('in/30.jsonl', visits(30, 5));
  await run('--drain');

  const refused = await query('SELECT sum(n) AS n FROM total, (FROM "KEYS" SELECT 1)');
  expect(refused).toMatchObject(refusal('table "keys" is incomplete: its earliest results are no longer kept'));
  expect(refused.stderr).toMatch(/Add --allow-partial .* or read its sinks: .*keys\.jsonl/);
  expect(await query('SELECT sum(n) AS n FROM keys', '--allow-partial')).toMatchObject({
    ...answer(5),
    stderr: expect.stringContaining('The answer is partial'),
  });
  const namesakes = "WITH keys AS (SELECT n AS keys FROM filed WHERE who <> 'keys') SELECT sum(keys) AS n FROM keys";
  expect(await query(namesakes)).toMatchObject(answer(3005));
  expect(fromLines((await query('DESCRIBE keys')).stdout)).toHaveLength(3);
  expect((await project.tidemark('verify', ...flags)).stdout).toMatch(
    /skip {2}keys.*\n.*no longer kept.*\nok {4}filed/,
  );
  expect(await project.attempt('run', ...flags, '--once', '--out', 'out')).toMatchObject(refusal('the whole table'));

  const admin = await serve(['admin', 'pipeline.yaml']);
  expect(await get(admin, '/small/queries/keys/rows?offset=4')).toMatchObject({
    status: 200,
    total: 5,
    complete: false,
    incomplete_reason: expect.stringContaining('`retention`'),
  });
  expect(await get(admin, '/small/queries/total/rows')).not.toHaveProperty('incomplete_reason');
  expect(await get(admin, '/small/queries/uv/uniques')).toMatchObject({
    complete: false,
    incomplete_reason: expect.stringMatching(/windows before 2025.* `retention`/),
  });
  expect(await get(admin, `/small/queries/uv/uniques?from=${at(30)}`)).toMatchObject({ uniques: 5, complete: true });

  await run('--once', '--reset', 'keys');
  expect(await query('SELECT count(*) AS n FROM keys')).toMatchObject(answer(0));
  expect(await get(admin, '/small/queries/keys/rows')).toMatchObject({ total: 0, complete: true });
});

test('with keep_results off, a table is whole only in the Parquet files that were there from the start', async () => {
  const pipelineWith = (sinks) => ({
    ...SMALL,
    queries: { keys: { sql: KEYS, keep_results: false, sinks }, filed: { ...QUERIES.filed, keep_results: false } },
  });
  // The embedded store frees results at once only if they fill a megabyte.
  const project = new Project({ 'pipeline.yaml': pipelineWith([]), 'in/1.jsonl': visits(0, 60_000) });
  const sum = (table) => project.attempt('query', `SELECT sum(n) AS n FROM ${table}`);
  await project.tidemark('run', 'pipeline.yaml', '--drain');
  expect(await sum('keys')).toMatchObject(refusal('it has `keep_results: false`'));

  project.write('pipeline.yaml', pipelineWith([{ type: 'parquet', path: 'output/keys' }]));
  expect(await sum('keys')).toMatchObject(refusal('output/keys do not hold'));
  project.write('in/2.jsonl', visits(10, 2));
  await project.tidemark('run', 'pipeline.yaml', '--drain');
  expect(await sum('keys')).toMatchObject(refusal('output/keys do not hold'));
  expect(await sum('filed')).toMatchObject(answer(60_002));
});

test('once Redis is emptied or has gone back, no reader answers from it, and SQL over files still works', async () => {
  const postgres = await startPostgres();
  onTestFinished(() => postgres.stop());
  const { redis, project, flags, run, serve } = await clusterOf(
    {
      ...SMALL,
      archive: true,
      queries: { ...QUERIES, copied: { ...QUERIES.total, sinks: [{ type: 'postgres', url: postgres.url }] } },
      tasks: { url: postgres.url, max_attempts: 1, kinds: { all: { results: { n: QUERIES.total.sql } } } },
    },
    startRedis,
  );
  flags.push('--checkpoint-dir', 'elsewhere');
  const query = (sql, ...more) => project.attempt('query', ...flags, sql, ...more);
  project.write('in/1.jsonl', visits(0));
  await run('--drain');
  await redis.call('SAVE');
  project.write('in/2.jsonl', visits(10, 4));
  await run('--drain');
  const admin = await serve(['admin', 'pipeline.yaml', '--checkpoint-dir', 'elsewhere']);

  const expectLossReported = async () => {
    const lost = expect.stringContaining('Redis has lost data');
    await expect.poll(() => get(admin, '/small/queries/total/rows')).toEqual({ status: 503, error: lost });
    expect(await get(admin, '')).toEqual({ status: 503, error: lost });
    for (const path of ['', '/watermarks', '/windows', '/dead-letters', '/queries/uv/uniques'])
      expect(await get(admin, `/small${path}`)).toEqual({ status: 503, error: lost });
    await expect
      .poll(() => get(admin, '/small/queries/copied/rows'))
      .toMatchObject({ source: 'postgres', rows: [{ n: 5 }], complete: false, fallback_reason: lost });
    expect((await get(admin, '/small/checkpoints')).checkpoints).not.toEqual([]);
    expect(await query('FROM total')).toMatchObject(refusal('Redis has lost data'));
  };
  await redis.process.end('SIGKILL');
  expect(await query(FILED)).toMatchObject(answer(5));
  await redis.process.start();
  await expectLossReported();
  await redis.call('FLUSHALL');
  await expectLossReported();

  for (const command of ['verify', 'dead-letters'])
    expect(await project.attempt(command, ...flags)).toMatchObject(refusal('Redis has lost data'));
  expect(await project.attempt('status', '--url', admin.url)).toMatchObject(refusal('Redis has lost data'));
  expect(await project.attempt('task', 'submit', ...flags, 'all', '--wait')).toMatchObject({
    status: 1,
    stderr: expect.stringContaining('Redis has lost data'),
  });
  expect(await query('SELECT sum(n) AS n FROM filed', '--allow-partial')).toMatchObject({
    ...answer(5),
    stderr: expect.stringMatching(/The answer is partial.*Redis has lost data/),
  });
});

test('after a restore, rows that are both in the files and waiting to be rolled count once', async () => {
  const { project, flags, run } = await clusterOf({ ...SMALL, queries: { filed: QUERIES.filed } });
  project.write('in/1.jsonl', visits(0, 3));
  await run('--once');
  const [checkpoint] = project.files('.tidemark', '.ckp').map((path) => /(\d+T\d+Z)/.exec(path)[1]);
  await run('--drain');
  await project.tidemark('restore', ...flags, '--replace', '--checkpoint', checkpoint);
  // With --out the window is sealed again, and no sink takes it.
  await run('--drain', '--out', 'out');
  expect(await project.attempt('query', ...flags, 'SELECT sum(n) AS n FROM filed')).toMatchObject(answer(3));
});

test('a query of a pipeline that has no state says so', async () => {
  const project = new Project({ 'pipeline.yaml': SMALL });
  expect(await project.attempt('query', 'SELECT count(*) AS n FROM uv')).toMatchObject({
    ...answer(0),
    stderr: expect.stringContaining('There is no state in'),
  });
});
