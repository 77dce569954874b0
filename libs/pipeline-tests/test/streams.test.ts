import { loadPlan } from '@tidemark/loader';
import { at, Project } from '@tidemark/testing';
import { expect, test } from 'vitest';
import { runCase } from '../src/index.ts';

const STREAM = {
  source: { type: 'http' },
  schema: { id: 'long', t: 'timestamp' },
  time: { column: 't' },
  archive: true,
};
const PIPELINE = {
  name: 'shop',
  streams: { views: STREAM, orders: STREAM },
  queries: {
    paired: { step: true, sql: 'SELECT v.id, o.id AS bought FROM views v LEFT JOIN orders o ON o.t = v.t' },
    bought: { sql: 'FROM paired' },
  },
};
const VIEWS = { 'input/views/1.jsonl': [{ id: 1, t: at(1) }] };
const INPUT = { ...VIEWS, 'input/orders/1.jsonl': [{ id: 2, t: at(1) }] };
const EXPECTED = { 'expected/bought.jsonl': [{ id: 1, bought: 2 }] };

async function run(files) {
  const project = new Project({ 'pipeline.yaml': PIPELINE, ...files });
  const plan = await loadPlan(project.path('pipeline.yaml'), {});
  const log = { info() {}, warn() {}, error() {} };
  return runCase(plan, project.path('.'), { until: 'drain', update: false, log });
}

test('each stream reads its own folder, which may be empty', async () => {
  expect(await run({ ...INPUT, ...EXPECTED })).toEqual([]);
  expect(await run({ ...VIEWS, 'input/orders/.gitkeep': '', ...EXPECTED })).toContain(
    '  unexpected  {"id":1,"bought":null}',
  );
});

test('an only stream reads input/, or its own folder there', async () => {
  const pipeline = { name: 'one', streams: { views: STREAM }, queries: { ids: { sql: 'SELECT id FROM views' } } };
  for (const input of [VIEWS, { 'input/1.jsonl': [{ id: 1, t: at(1) }] }])
    expect(await run({ 'pipeline.yaml': pipeline, ...input, 'expected/ids.jsonl': [{ id: 1 }] })).toEqual([]);
});

test.each([
  ['has no input for stream "orders"', VIEWS],
  ['Did you mean "orders"?', { ...VIEWS, 'input/order/1.jsonl': [] }],
  ['1.jsonl is not the folder of any stream', { ...INPUT, 'input/1.jsonl': [] }],
  ['"paired", which is a step', { ...INPUT, 'expected/paired.jsonl': [] }],
])('refuses a case with: %s', async (message, files) => {
  await expect(run({ ...EXPECTED, ...files })).rejects.toThrow(message);
});
