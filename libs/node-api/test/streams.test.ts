import { at, Project } from '@tidemark/testing';
import { expect, test } from 'vitest';
import type { PipelineKeys, StreamKeys } from '../src/api.d.ts';
import { openPipeline } from '../src/index.ts';

const STREAM: StreamKeys = { schema: { id: 'long', t: 'timestamp' }, time: { column: 't', watermark: '5s' } };
const definition: PipelineKeys = {
  name: 'shop',
  streams: { views: STREAM, orders: STREAM },
  queries: {
    paired: { step: true, sql: 'SELECT v.id, o.id AS bought FROM views v LEFT JOIN orders o ON o.t = v.t' },
    bought: { sql: 'FROM paired' },
  },
};
const makeDirectory = () => new Project({}).path('state');

test('joins the streams of a pipeline that is an object', async () => {
  const given = [];
  const onResult = { bought: ({ rows }) => given.push(...rows) };
  const pipeline = await openPipeline({ definition, onResult, dataDirectory: makeDirectory() });
  const views = [1, 2].map((id) => ({ id, t: at(id) }));
  await pipeline.push(views, { stream: 'views', idempotencyKey: 'a' });
  await pipeline.push([{ id: 7, t: at(1) }], { stream: 'orders', idempotencyKey: 'a' });
  await expect(pipeline.push([])).rejects.toThrow('has several streams, and this push names none');
  await expect(pipeline.push([], { stream: 'view' })).rejects.toThrow('Did you mean "views"?');
  await pipeline.drain();
  expect(given).toEqual([
    { id: 1n, bought: 7n },
    { id: 2n, bought: null },
  ]);
});

test.each([
  ['the only stream', { streams: { views: STREAM } }, 'views'],
  ['`events`', { ...STREAM, streams: { views: STREAM } }, 'events'],
])('a push that names no stream goes to %s', async (_, keys, stream) => {
  const given = [];
  const pipeline = await openPipeline({
    definition: { name: 'ids', ...keys, queries: { ids: { sql: `SELECT id FROM ${stream}` } } },
    onResult: { ids: ({ rows }) => given.push(...rows) },
    dataDirectory: makeDirectory(),
  });
  await pipeline.push([{ id: 1, t: at(1) }]);
  await pipeline.close();
  expect(given).toEqual([{ id: 1n }]);
});

test('refuses a handler for a step, a misspelt key, and two pipelines', async () => {
  await expect(openPipeline({ definition, onResult: { paired() {} } })).rejects.toThrow('which is a step');
  await expect(openPipeline({ definition: { ...definition, strems: {} } })).rejects.toThrow('Did you mean "streams"?');
  await expect(openPipeline({ definition, text: '' })).rejects.toThrow('needs one pipeline');
});
