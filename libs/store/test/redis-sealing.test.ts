// What only Redis has: shares of the sealing under a leader's term, and live rows as lists.

import { randomUUID } from 'node:crypto';
import { encodeLiveRows, GroupTable, initialProgress, NO_LIVE_ROWS, partitionsByKey } from '@tidemark/engine';
import { allRows, vectorOf } from '@tidemark/formats';
import { parsePipeline } from '@tidemark/pipeline';
import { planPipeline } from '@tidemark/sql';
import { startRedis } from '@tidemark/testing';
import { afterAll, beforeAll, beforeEach, expect, test, vi } from 'vitest';
import { FencedError, LEASES } from '../src/index.ts';
import { parseRedisAddress, RedisConnection, RedisStore } from '../src/redis/index.ts';
import { changes, listLiveRows } from './live-rows.ts';

const LONG_MS = 600_000;
const LAYOUT = { partitionCount: 3, partitionBy: 's' };
const file = {
  name: 'p',
  source: { type: 'http' },
  schema: { s: 'string' },
  queries: { totals: { sql: 'SELECT s, count(*) AS n FROM events GROUP BY s' } },
};
const [query] = (await planPipeline(parsePipeline(JSON.stringify(file), 'p.yaml'))).queries;
const namesBelow = (count) => Array.from({ length: count }, (_, index) => `user ${index}`);

let server;
let connection;
let store;
let leader;
let liveKey;
beforeAll(async () => {
  server = await startRedis();
  connection = await RedisConnection.open(parseRedisAddress(server.url));
});
afterAll(() => {
  connection.close();
  return server.stop();
});
beforeEach(async () => {
  store = await RedisStore.create(connection, { namespace: randomUUID(), pipeline: 'p' }, LAYOUT);
  leader = await store.acquire(LEASES.sealer, 'leader', LONG_MS);
  liveKey = store.slots.all.key('live', 'totals', 0);
});

const takeShare = (owner, how = 'acquire') => store.sealing.acquire('share', owner, LONG_MS, how);
const publish = (panes, lease, parts = {}) =>
  panes.publish(lease, { query, outputs: [], sealed: [], emitted: [], liveRows: [], ...parts });
const setRows = (panes, changed) => publish(panes, leader, { liveRows: [{ startMicros: 0, changes: changed }] });

function tableOf(names) {
  const table = new GroupTable(query);
  table.add([vectorOf('bytes', names)], allRows(names.length));
  return table;
}

async function commit(lease, offset, names) {
  await store.mark(offset + 1);
  await store.commit(lease, 0, {
    fromOffset: offset,
    progress: { ...initialProgress(), offset: offset + 1 },
    panes: [{ startMicros: 0, table: tableOf(names) }],
    changelogs: [],
    outputs: [],
  });
}

test('a share has one holder, and none beside a sealer of an earlier release, which opens no term', async () => {
  expect([await takeShare('a'), await takeShare('a', 'seize')]).toEqual([undefined, undefined]);
  await store.sealing.openTerm(leader);
  const first = await takeShare('a');
  expect([await takeShare('b'), await store.sealing.listFree(['share', 'other'])]).toEqual([undefined, ['other']]);
  const second = await takeShare('b', 'seize');
  await expect(publish(store, first)).rejects.toThrow(FencedError);
  await publish(store, second);

  await store.release(leader);
  const earlier = await store.acquire(LEASES.sealer, 'earlier', LONG_MS);
  await expect(publish(store, second)).rejects.toThrow(FencedError);
  await expect(store.sealing.openTerm(leader)).rejects.toThrow(FencedError);
  expect(await takeShare('b')).toBeUndefined();

  await store.release(earlier);
  await store.sealing.openTerm(await store.acquire(LEASES.sealer, 'leader', LONG_MS));
  await expect(store.renew(second, LONG_MS)).rejects.toThrow(FencedError);
  expect(await takeShare('c')).toBeDefined();
});

test('a leader that has been replaced frees no pane, since its successor may be taking a checkpoint', async () => {
  await commit(await store.acquire(LEASES.partition(0), 'worker', LONG_MS), 0, ['a']);
  const successor = await store.acquire(LEASES.sealer, 'leader', LONG_MS);
  await publish(store, successor, { sealed: [0] });
  const pane = store.slots.partitions[0].key('pane', 'totals', 0);
  await expect(store.sealing.sweep(leader, [query])).rejects.toThrow(FencedError);
  expect(await server.call('EXISTS', pane)).toBe(1);
  await store.sealing.sweep(successor, [query]);
  expect(await server.call('EXISTS', pane)).toBe(0);
});

test('a new leader frees the finished rows of panes that a sealer of an earlier release has freed', async () => {
  const [slot] = store.slots.partitions;
  const [sealed, open] = [0, 10].map((start) => slot.key('finished', 'totals', start));
  for (const key of [sealed, open])
    await Promise.all([server.call('SET', key, ''), server.call('SADD', slot.key('keys'), key)]);
  await publish(store, leader, { sealed: [0] });
  await store.sealing.sweep(leader, [query]);
  expect(await server.call('KEYS', slot.key('finished', '*'))).toEqual([open]);
  expect(await server.call('SMEMBERS', slot.key('keys'))).toEqual([open]);
});

test('a sweep that a recovery overtakes frees no pane, since its result may be gone', async () => {
  await commit(await store.acquire(LEASES.partition(0), 'worker', LONG_MS), 0, ['a']);
  await publish(store, leader, { sealed: [0] });
  const [slot] = store.slots.partitions;
  const call = slot.call.bind(slot);
  vi.spyOn(slot, 'call').mockImplementation(async (command, ...args) => {
    const reply = await call(command, ...args);
    if (command === 'HKEYS') await store.acceptLoss().then(() => store.check().catch(() => {}));
    return reply;
  });
  await expect(store.sealing.sweep(leader, [query])).rejects.toThrow(FencedError);
  expect(await server.call('EXISTS', slot.key('pane', 'totals', 0))).toBe(1);
});

test("an earlier release's hash of live rows is read, and replaced by a list that such a release cannot misread", async () => {
  await server.call('HSET', liveKey, 'a', '1', 'b', '2');
  expect(listLiveRows(await store.liveRows('totals', 0))).toEqual({ a: '1', b: '2' });
  await setRows(store.sealing.openPanes(), changes({ c: '3' }, { a: '1' }));
  expect(listLiveRows(await store.liveRows('totals', 0))).toEqual({ b: '2', c: '3' });
  await expect(server.call('HGETALL', liveKey)).rejects.toThrow('WRONGTYPE');
});

test('a trigger adds only its changes to the live rows, and outdated ones do not pile up', async () => {
  const panes = store.sealing.openPanes();
  const rowsAt = (count, value) => Object.fromEntries(namesBelow(count).map((name) => [name, String(value)]));
  await setRows(panes, changes(rowsAt(5000, 0)));
  await setRows(panes, changes(rowsAt(1, 1)));
  expect((await connection.command('lindex', [liveKey, 1])).length).toBeLessThan(500);
  for (let round = 2; round <= 30; round++) await setRows(panes, changes(rowsAt(2500, round)));
  expect(await server.call('LLEN', liveKey)).toBeLessThan(8);
  expect(listLiveRows(await store.liveRows('totals', 0))).toEqual({ ...rowsAt(5000, 0), ...rowsAt(2500, 30) });
});

test('live rows are divided among the partitions of their keys, and joined again', async () => {
  const output = tableOf(namesBelow(40)).results();
  const rows = encodeLiveRows(query, output);
  await setRows(store, { upserts: rows, removals: NO_LIVE_ROWS });
  await store.sealing.divideLiveRows(leader, query, 0);
  const homes = partitionsByKey(output, 0, 3);
  for (const partition of [0, 1, 2]) {
    const own = Object.keys(listLiveRows(rows)).filter((_, row) => homes[row] === partition);
    expect(Object.keys(listLiveRows(await store.sealing.openPanes(partition).liveRows('totals', 0)))).toEqual(own);
  }
  expect(listLiveRows(await store.liveRows('totals', 0))).toEqual(listLiveRows(rows));
  await store.sealing.divideLiveRows(leader, query, undefined);
  expect(listLiveRows(await store.sealing.openPanes().liveRows('totals', 0))).toEqual(listLiveRows(rows));
  expect(await server.call('KEYS', `${liveKey}*`)).toEqual([liveKey]);
});

test('a worker merges only what the sealer has read, so a trigger never reads the whole pane again', async () => {
  const lease = await store.acquire(LEASES.partition(0), 'worker', LONG_MS);
  const panes = store.sealing.openPanes();
  await commit(lease, 0, namesBelow(2000));
  for (let offset = 1; offset <= 48; offset++) {
    if (offset % 12 === 1) {
      const { groups, version } = await panes.readPane(query, 0, 'changed');
      expect(groups.length).toBe(offset === 1 ? 2000 : 500);
      await publish(panes, leader, { emitted: [{ startMicros: 0, version }] });
    }
    await commit(lease, offset, namesBelow(500));
    if (offset % 12 === 3) await panes.catchUp(query);
  }
  expect(await server.call('LLEN', store.slots.partitions[0].key('pane', 'totals', 0))).toBeLessThan(25);
});
