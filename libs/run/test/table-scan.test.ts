import { TOPICS } from '@tidemark/engine';
import { FrameBuilder } from '@tidemark/formats';
import { exportTables, ResultScan, TableScan } from '@tidemark/inspection';
import { loadPlan } from '@tidemark/loader';
import { EmbeddedStore } from '@tidemark/store';
import { parseRedisAddress, RedisConnection, RedisStore } from '@tidemark/store/redis';
import { at, startRedis } from '@tidemark/testing';
import { expect, onTestFinished, test } from 'vitest';
import { stateDirectoryOf } from '../src/embedded/run-embedded.ts';
import { Job } from './job.ts';

const SQL = 'SELECT window_start, count(*) AS n FROM tumble(events, INTERVAL 10 SECOND) GROUP BY ALL';
const RESULT_COUNT = 100;

/** A stream that takes several reads of Redis. */
async function fillStream() {
  const redis = await startRedis();
  const connection = await RedisConnection.open(parseRedisAddress(redis.url));
  onTestFinished(() => {
    connection.close();
    return redis.stop();
  });
  const name = { namespace: 'default', pipeline: 'p' };
  const store = await RedisStore.create(connection, name, { partitionCount: 1, partitionBy: '' });
  const result = { rows: new FrameBuilder(['int64']) };
  await store.addResults(Array.from({ length: RESULT_COUNT }, () => ({ topic: 's', result })));
  const sequences = [];
  for await (const { sequence } of store.results('s', 0)) sequences.push(sequence);
  const scanWith = async (afterFirst) => {
    const scan = new ResultScan(store, 's', 0);
    let count = 0;
    for await (const _ of scan.results()) if (count++ === 0) await afterFirst();
    return { isShort: count < RESULT_COUNT, gapCount: scan.gapCount };
  };
  return { redis, store, sequences, scanWith };
}

test.each([
  ['only what has been read', 0, 0],
  ['the middle', 70, 1],
  ['all the rest', RESULT_COUNT - 1, 1],
])('a scan of Redis knows whether it is whole when %s is freed under it', async (_, through, gapCount) => {
  const { store, sequences, scanWith } = await fillStream();
  expect(await scanWith(() => store.trim('s', sequences[through]))).toEqual({ isShort: gapCount > 0, gapCount });
});

test('a scan fails if Redis is emptied under it', async () => {
  const { redis, scanWith } = await fillStream();
  await expect(scanWith(() => redis.call('FLUSHALL'))).rejects.toThrow('Redis has lost data');
});

async function openJob(mode) {
  const job = new Job({ schema: { ts: 'timestamp' }, time: { column: 'ts' }, queries: { q: { sql: SQL, mode } } });
  const plan = await loadPlan(job.path('pipeline.yaml'), {});
  const stateAfter = async (...seconds) => {
    await job.add(...seconds.map((second) => [{ ts: at(second) }])).run();
    return EmbeddedStore.inspect(stateDirectoryOf(plan.pipeline));
  };
  return { job, plan, stateAfter };
}

async function scanTable(store, query, options) {
  const scan = new TableScan(store, query, options);
  let rowCount = 0;
  for await (const frame of scan.frames()) rowCount += frame.rowCount;
  return { rowCount, incompleteReason: scan.incompleteReason };
}

test('a window that is sealed in the middle of a scan is read once', async () => {
  const { plan, stateAfter } = await openJob('update');
  const [before, after] = [await stateAfter(1, 11), await stateAfter(21)];
  let current = before;
  const store = new Proxy(before, {
    get: (_, method) => {
      if (method === 'livePanes') current = after;
      return current[method];
    },
  });
  expect(await scanTable(store, plan.queries[0])).toEqual({ rowCount: 3, incompleteReason: undefined });
});

test('a window whose rows wait for a checkpoint is waited for, or said to be missing', async () => {
  const { plan, stateAfter } = await openJob('update');
  const [before, after] = [await stateAfter(1, 11), await stateAfter(21)];
  const scanPendingFor = (looks) => {
    let looksLeft = looks;
    const store = new Proxy(after, {
      get: (_, method) => {
        if (method === 'hasPending') return async () => looksLeft-- > 0;
        return (looksLeft > 0 && ['results', 'bounds'].includes(method) ? before : after)[method];
      },
    });
    return scanTable(store, plan.queries[0]);
  };
  expect(await scanPendingFor(1)).toMatchObject({ rowCount: 3, incompleteReason: undefined });
  expect(await scanPendingFor(Infinity)).toMatchObject({ rowCount: 2, incompleteReason: expect.any(String) });
});

test('a scan that may read only the latest rows says so', async () => {
  const { plan, stateAfter } = await openJob('append');
  const state = await stateAfter(1, 11, 21);
  const store = new Proxy(state, { get: (_, method) => (method === 'tail' ? async () => 1 : state[method]) });
  expect(await scanTable(store, plan.queries[0], { maxFinalBytes: 1024 })).toEqual({
    rowCount: 1,
    incompleteReason: expect.stringContaining('a request reads only the latest'),
  });
});

test('--out leaves no file of a table that is trimmed while it is written', async () => {
  const { job, plan, stateAfter } = await openJob('append');
  const state = await stateAfter(1, 11, 21);
  const results = (topic, after) => {
    void state.trim(TOPICS.final('q'), 1);
    return state.results(topic, after);
  };
  const store = new Proxy(state, { get: (_, method) => (method === 'results' ? results : state[method]) });
  await expect(exportTables(plan, store, job.path('out'))).rejects.toThrow('cannot give the whole table of query "q"');
  expect(job.files('out')).toEqual([]);
});
