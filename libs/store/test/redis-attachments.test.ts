import { initialProgress } from '@tidemark/engine';
import { textAt, vectorOf } from '@tidemark/formats';
import { startRedis } from '@tidemark/testing';
import { afterAll, beforeEach, expect, onTestFinished, test } from 'vitest';
import { LEASES } from '../src/index.ts';
import { parseRedisAddress, RedisConnection, RedisStore } from '../src/redis/index.ts';
import { readPaneList } from '../src/redis/panes/pane-lists.ts';

const SIZE_BYTES = 150_000;
const server = await startRedis();
afterAll(() => server.stop());
beforeEach(() => Promise.all([server.call('FLUSHALL'), server.call('CONFIG', 'RESETSTAT')]).then(() => {}));

const frameOf = (letter) => ({ rowCount: 1, vectors: [vectorOf('bytes', [letter.repeat(SIZE_BYTES)])] });
const letterIn = ({ vectors }) => textAt(vectors[0], 0).slice(SIZE_BYTES - 1);
const countGates = async () =>
  Number(/rename:calls=(\d+)/.exec(await server.call('INFO', 'commandstats'))?.[1] ?? 0) / 2;

async function openStore(url = server.url) {
  const connection = await RedisConnection.open(parseRedisAddress(url));
  onTestFinished(() => connection.close());
  const layout = { partitionCount: 2, partitionBy: '' };
  return { connection, store: await RedisStore.create(connection, { namespace: 'n', pipeline: 'p' }, layout) };
}

function append(store, partition, letter) {
  const entry = { type: 'events', events: frameOf(letter), columns: [], origin: 'test', linesBefore: 0, rejected: [] };
  return store.append([{ partition, entry, guard: { type: 'place', after: [0, 0], through: [1, 1] } }], {});
}

async function copyToOutput(store, partition) {
  const lease = await store.acquire(LEASES.partition(partition), 'a', 60_000);
  const entries = await store.entries(partition, 0);
  const outputs = entries.flatMap(({ events }) => (events ? [{ topic: 's', result: { rows: events } }] : []));
  const progress = { ...initialProgress(), offset: entries.length };
  await store.commit(lease, partition, { fromOffset: 0, progress, panes: [], changelogs: [], outputs });
}

async function collect(store, partition) {
  await store.sealing.openPanes(partition).collect(await store.acquire(`collector ${partition}`, 'a', 60_000));
}

async function readResults(store) {
  const letters = [];
  for await (const { rows } of store.results('s', 0)) letters.push(letterIn(rows));
  return letters.sort();
}

test('large payloads pass by the scripts at every hop, though two processes collect at once', async () => {
  const stores = [(await openStore()).store, (await openStore()).store];
  await Promise.all([append(stores[0], 0, 'a'), append(stores[0], 1, 'b')]);
  await Promise.all([copyToOutput(stores[0], 0), copyToOutput(stores[0], 1)]);
  // The first finds its outputs in memory, and the second reads them back.
  await Promise.all(stores.map(collect));
  expect([await readResults(stores[0]), await countGates()]).toEqual([['a', 'b'], 6]);
  expect(await server.call('KEYS', '*:gate:*')).toEqual([]);
});

test('an entry that a marker has overtaken since its rehearsal follows the marker', async () => {
  const [{ store, connection }, { store: other }] = [await openStore(), await openStore()];
  const transact = connection.transact.bind(connection);
  connection.transact = (...args) => other.mark(5).then(() => transact(...args));
  await append(store, 0, 'a');
  const [marker, { events }, ...more] = await store.entries(0, 0);
  expect([marker.watermarkMicros, letterIn(events), more]).toEqual([5, 'a', []]);
});

test('a large partial that is added while a pane is being read is not taken for the one before it', async () => {
  const { store, connection } = await openStore();
  const [slot] = store.slots.partitions;
  const keys = { index: slot.key('panes'), list: slot.key('pane'), followed: slot.key('followed'), sketches: [] };
  const add = async (letter) => {
    await server.call('RPUSH', keys.list, letter.repeat(SIZE_BYTES * 2));
    await server.call('HINCRBY', keys.index, 0, 1);
  };
  await add('a');
  await add('b');
  const transact = connection.transact.bind(connection);
  connection.transact = (...args) => add('c').then(() => transact(...args));
  const { count, partials } = await readPaneList(slot, keys, 0, 1);
  expect([count, partials.map((partial) => partial.toString('latin1', 0, 1))]).toEqual([3, ['b', 'c']]);
});

test('a full Redis refuses a large entry, and still takes a large commit and its outputs', async () => {
  const { store } = await openStore();
  await append(store, 0, 'a');
  await server.call('CONFIG', 'SET', 'maxmemory', 1);
  onTestFinished(() => server.call('CONFIG', 'SET', 'maxmemory', 0).then(() => {}));
  await expect(append(store, 1, 'b')).rejects.toThrow('is out of memory');
  await copyToOutput(store, 0);
  await collect(store, 0);
  expect(await readResults(store)).toEqual(['a']);
  // The next write need not wait for the turn of this one, whose transaction was declined.
  expect(await server.call('KEYS', '*:turn')).toEqual([]);
});

test('for a user who may not run transactions, no gate is ever opened', async () => {
  await server.call('ACL', 'SETUSER', 'plain', 'on', '>secret', '~*', '&*', '+@all', '-@transaction');
  const { store } = await openStore(`redis://plain:secret@127.0.0.1:${server.port}`);
  await append(store, 0, 'a');
  expect([letterIn((await store.entries(0, 0))[0].events), await countGates()]).toEqual(['a', 0]);
});
