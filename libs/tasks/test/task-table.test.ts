import { startPostgres } from '@tidemark/testing';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { TaskTable } from '../src/index.ts';

const KINDS = ['report'];
let postgres;
let pipelines = 0;

beforeAll(async () => {
  postgres = await startPostgres();
});
afterAll(() => postgres?.stop());

function open(scope = { namespace: 'default', pipeline: `p${++pipelines}` }) {
  const table = new TaskTable({ url: postgres.url, leaseMs: 3_600_000, maxAttempts: 2, timeoutMs: 1 }, scope);
  onTestFinished(() => table.close());
  return table;
}

const makeDue = (id) => postgres.query('UPDATE tidemark_tasks SET due_at = now() WHERE id = $1', [id]);
const success = (resultsJson) => ({ type: 'succeeded', resultsJson });

test('many processes can create the table at once, and one wins each claim', async () => {
  const tables = Array.from({ length: 6 }, () => open({ namespace: 'default', pipeline: 'shared' }));
  const [{ id }] = await Promise.all(tables.map((table) => table.insert('report', '{}')));
  const claims = await Promise.all(tables.map((table) => table.claim(id, KINDS, 'runner')));
  expect(claims.filter(Boolean)).toHaveLength(1);
});

test('an attempt that was taken over can write nothing, before or after its successor ends', async () => {
  const table = open();
  const { id } = await table.insert('report', '{}');
  const old = await table.claim(id, KINDS, 'old');
  await table.expireLeases();
  expect(await table.claim(id, KINDS, 'early')).toBeUndefined();

  await makeDue(id);
  await table.expireLeases();
  const successor = await table.claim(id, KINDS, 'new');
  const stale = [
    success('{"by":"old"}'),
    { type: 'released' },
    { type: 'failed', error: 'x' },
    { type: 'crashed', error: 'x' },
  ];
  const writes = () => Promise.all([table.renew(old), ...stale.map((outcome) => table.end(old, outcome))]);
  expect(await writes()).not.toContain(true);
  expect(await table.end(successor, success('{"by":"new\\u0000","n":9223372036854775807}'))).toBe(true);
  expect(await writes()).not.toContain(true);
  expect(await table.end(successor, success('{}'))).toBe(false);
  expect(await table.find(id)).toMatchObject({
    status: 'succeeded',
    attempts: 2,
    error: null,
    resultsJson: '{"by":"new\\u0000","n":9223372036854775807}',
  });
});

test('crashes count towards the limit, and polite stops do not', async () => {
  const table = open();
  const { id } = await table.insert('report', '{}');
  const attempt = async (outcome) => {
    await makeDue(id);
    await table.end(await table.claim(id, KINDS, 'runner'), outcome);
    return table.find(id);
  };
  for (let stop = 0; stop < 3; stop++) await attempt({ type: 'released' });
  expect(await attempt({ type: 'crashed', error: 'a\0b' })).toMatchObject({ status: 'queued', error: 'a\\u0000b' });
  expect(await attempt({ type: 'crashed', error: 'again' })).toMatchObject({
    status: 'failed',
    attempts: 5,
    error: 'gave up after 2 failed attempts: again',
  });
  expect(await table.due(KINDS)).toEqual([]);
});

test('other namespaces, unknown kinds and rows of a later format are left alone, and the last are refused', async () => {
  const table = open({ namespace: 'a', pipeline: 'same' });
  const [mine, unknown, later] = [
    await table.insert('report', '{}'),
    await table.insert('newer_kind', '{}'),
    await table.insert('report', '{}'),
  ];
  await postgres.query('UPDATE tidemark_tasks SET version = 2 WHERE id = $1', [later.id]);
  expect(await table.due(KINDS)).toEqual([{ id: mine.id, attempts: 0 }]);
  for (const { id } of [unknown, later]) expect(await table.claim(id, KINDS, 'runner')).toBeUndefined();
  for (const read of [() => table.find(later.id), () => table.cancel(later.id), () => table.list({ limit: 10 })])
    await expect(read()).rejects.toThrow(`task ${later.id} in the task table has format version 2`);
  expect(await open({ namespace: 'b', pipeline: 'same' }).cancel(mine.id)).toBeUndefined();
});

test('deleting takes only tasks that are finished, old enough, of this pipeline and of a known format', async () => {
  const [table, other] = [open(), open()];
  const finish = async (owner, age) => {
    const { id } = await owner.cancel((await owner.insert('report', '{}')).id);
    await postgres.query('UPDATE tidemark_tasks SET finished_at = now() - $2::interval WHERE id = $1', [id, age]);
    return id;
  };
  const [old, later, foreign] = [await finish(table, '2d'), await finish(table, '2d'), await finish(other, '2d')];
  const recent = await finish(table, '1h');
  const [queued, running] = [(await table.insert('report', '{}')).id, (await table.insert('report', '{}')).id];
  await table.claim(running, KINDS, 'runner');
  await postgres.query('UPDATE tidemark_tasks SET version = 2 WHERE id = $1', [later]);
  const columns = 'version, namespace, pipeline, kind, parameters, status, due_at, finished_at';
  await postgres.query(
    `INSERT INTO tidemark_tasks (${columns}) SELECT ${columns} FROM tidemark_tasks, generate_series(1, 250) WHERE id = $1`,
    [old],
  );

  expect(await table.deleteFinished(new Date(Date.now() - 86_400_000))).toBe(251);
  for (const id of [queued, running]) expect(await table.delete(id)).toMatchObject({ id, finishedAt: null });
  expect(await table.delete(foreign)).toBeUndefined();
  await expect(table.delete(later)).rejects.toThrow('format version 2');
  expect(await table.delete(recent)).toMatchObject({ id: recent, status: 'cancelled' });
  const left = await postgres.query('SELECT id FROM tidemark_tasks WHERE id >= $1 ORDER BY id', [old]);
  expect(left.map(({ id }) => id)).toEqual([later, foreign, queued, running]);
});
