import { startPostgres } from '@tidemark/testing';
import { expect, onTestFinished, test } from 'vitest';
import { clusterOf, SMALL, visits } from './cluster-project.ts';

const PUSHED = { ...SMALL, source: { type: 'http' }, checkpoints: { interval: '1h' } };

test.each([
  ['a column', { schema: { ...SMALL.schema, amount: 'long' } }],
  ['a sink', { queries: { uv: { ...SMALL.queries.uv, sinks: [{ type: 'console' }, { type: 'jsonl', path: 'uv' }] } } }],
])('once a file with %s more is in force, the old one takes no events and returns only on request', async (_, keys) => {
  const { project, serve } = await clusterOf(PUSHED);
  project.write('new.yaml', { ...PUSHED, ...keys });
  const old = await serve(['gateway', 'pipeline.yaml']);
  await (await serve(['admin', 'new.yaml'], 'the file that the workers have')).stop();
  expect(await old.send(visits(1))).toBe(202);

  const current = await serve(['gateway', 'new.yaml']);
  await (await serve(['worker', 'pipeline.yaml'], '--roll-back')).stop();
  expect([await old.send(visits(1)), await current.send(visits(1))]).toEqual([503, 202]);

  await serve(['worker', 'pipeline.yaml', '--roll-back']);
  expect([await old.send(visits(1)), await current.send(visits(1))]).toEqual([202, 503]);
});

test('a restore takes an updated table back with it, without waiting for another event', async () => {
  const postgres = await startPostgres();
  onTestFinished(() => postgres.stop());
  const queries = {
    q: { sql: 'SELECT who, count(*) AS n FROM events GROUP BY who', sinks: [{ type: 'postgres', url: postgres.url }] },
  };
  const { redis, project, flags, serve } = await clusterOf({ ...PUSHED, queries });
  const table = () => postgres.query('SELECT n FROM q ORDER BY who');
  const { send } = await serve(['run', 'pipeline.yaml']);
  await send(visits(1));
  await expect.poll(table).toEqual([{ n: 1 }]);
  await project.tidemark('checkpoint', 'take', ...flags);
  await send(visits(1, 2));
  await expect.poll(table).toEqual([{ n: 2 }, { n: 1 }]);
  await redis.call('FLUSHALL');
  await project.tidemark('restore', ...flags);
  await expect.poll(table).toEqual([{ n: 1 }]);
});

test('a refused pipeline changes nothing for the others of its service, and its admin is never ready', async () => {
  const { redis, project, run, serve } = await clusterOf(SMALL);
  project.write('in/1.jsonl', visits(1));
  project.write('other.yaml', { ...PUSHED, name: 'other' });
  await run('--once');
  const old = await serve(['gateway', 'other.yaml', 'pipeline.yaml']);
  project.write('other.yaml', {
    ...PUSHED,
    name: 'other',
    queries: { ...PUSHED.queries, added: { sql: 'FROM events' } },
  });
  project.write('pipeline.yaml', { ...SMALL, queries: { uv: { sql: SMALL.queries.uv.sql.replace('10', '20') } } });
  const refused = await project.attempt('worker', 'other.yaml', 'pipeline.yaml', '--redis', redis.url, '--no-port');
  expect(refused).toMatchObject({ status: 2, stderr: expect.stringContaining('no longer fits') });
  expect(await old.readiness()).toContain('"ok"');
  const admin = await serve(['admin', 'pipeline.yaml'], 'the file that the workers have');
  expect((await fetch(`${admin.url}/readyz/serving`)).status).toBe(503);
});
