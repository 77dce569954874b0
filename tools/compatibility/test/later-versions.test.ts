// Each format with its version raised, as a newer release would leave it. It must be refused, and stay as it is.

import { readFileSync } from 'node:fs';
import { crc32 } from 'node:zlib';
import { openFolder } from '@tidemark/disk';
import { packEnvelope } from '@tidemark/formats';
import { mergeEncodedQuantiles, mergeEncodedTopK, QuantileSketch, TopKSketch } from '@tidemark/sketches';
import { EmbeddedStore, LEASES } from '@tidemark/store';
import { describe, expect, test } from 'vitest';
import { CheckpointStorage } from '../../../libs/cluster/src/checkpoint-storage.ts';
import { Positions } from '../../../libs/sources/src/kafka/positions.ts';
import { Deployment, filesIn, keysIn, sharedPostgres } from './deployment.ts';
import { Frozen } from './frozen.ts';

const RELEASE = 'c432257';
const LATER = 99;
const REFUSAL = /has format version 99, and this release reads up to version \d+\.\nUse a newer release/;
const NEWER = /version 99|newer release/;

const postgres = sharedPostgres();

const raised = (json) => json.replace(/"(version|format)":\d+/, `"$1":${LATER}`);

function edit(project, name, change) {
  project.write(name, change(readFileSync(project.path(name))));
}

/** Raises the version byte that ends the last `tag` in a record file, and gives each record its checksum again. */
function raiseAfter(tag) {
  return (bytes) => {
    const at = bytes.lastIndexOf(tag, undefined, 'latin1');
    expect(at).toBeGreaterThan(0);
    bytes[at + tag.length - 1] = LATER;
    for (let start = 16, end = 0; start < bytes.length; start = end) {
      end = start + 16 + bytes.readUInt32LE(start);
      bytes.writeUInt32LE(crc32(bytes.subarray(start + 8, end)), start + 4);
    }
    return bytes;
  };
}

const raiseHeader = (bytes) => bytes.with(12, LATER);

async function changeStore(project, change) {
  const store = await EmbeddedStore.open(project.path('state/frozen'), { now: Date.now });
  await change(store);
  await store.checkpoint();
  await store.close();
}

describe('in a data directory', () => {
  test.each([
    ['checkpoint', /checkpoint$/, raiseHeader],
    ['write-ahead log', /wal-\d+$/, raiseHeader],
    ['outbox segment', /final\.plain.*\.seg$/, raiseHeader],
    ['file of sink reports', /sinks$/, (bytes) => String(bytes).replace(/^\d+/, LATER)],
    ['envelope', /checkpoint$/, raiseAfter('TME\x01')],
    ['frame', /checkpoint$/, raiseAfter('TMF\x01')],
    ['frame in the write-ahead log', /wal-\d+$/, raiseAfter('TMF\x01')],
  ])('a later %s is refused', async (_, pattern, change) => {
    const frozen = new Frozen(RELEASE, 'embedded');
    const name = frozen.files('state').find((file) => pattern.test(file));
    edit(frozen, name, change);
    const before = filesIn(frozen, 'state');
    const opening = EmbeddedStore.open(frozen.path('state/frozen'), { now: Date.now });
    await expect(opening).rejects.toThrow(REFUSAL);
    await expect(opening).rejects.toThrow(frozen.path(name));
    expect(filesIn(frozen, 'state')).toEqual(before);
  });

  test.each([
    ['top-k', 'T', (bytes) => mergeEncodedTopK(new TopKSketch(1), bytes)],
    ['quantile', 'Q', (bytes) => mergeEncodedQuantiles(new QuantileSketch(), bytes)],
  ])('a later %s sketch is refused', (_, letter, merge) => {
    expect(() => merge(Uint8Array.of(letter.charCodeAt(0), LATER))).toThrow(REFUSAL);
  });

  test('a later journal is refused', async () => {
    const frozen = new Frozen(RELEASE, 'large-sketches');
    frozen.write('input/later.jsonl', [{ id: 0, ts: '2025-08-27T12:00:00Z' }]);
    const record = packEnvelope({ version: LATER });
    await changeStore(frozen, async (store) => {
      const [progress] = await store.progress();
      await store.commit(await store.acquire(LEASES.partition(0), 'test', 60_000), 0, {
        fromOffset: progress.offset,
        progress: { ...progress, offset: progress.offset + 1 },
        changelogs: [{ name: '_dedupe:seen', record, isWhole: true }],
        panes: [],
        outputs: [],
      });
    });
    const before = filesIn(frozen, 'state');
    await expect(frozen.run('--once')).rejects.toThrow(REFUSAL);
    expect(filesIn(frozen, 'state')).toEqual(before);
  });

  test.each([
    ['tail', 'tail:'],
    ['redis-stream', 'redis-stream:'],
  ])('a later position of the %s source is refused', async (scenario, prefix) => {
    const frozen = await Frozen.open(RELEASE, scenario);
    const positionsIn = async (store) =>
      new Map([...(await store.metadata())].filter(([key]) => key.startsWith(prefix)));
    let metadata;
    await changeStore(frozen, async (store) => {
      metadata = new Map([...(await positionsIn(store))].map(([key, text]) => [key, raised(text)]));
      await store.record({ metadata });
    });
    await expect(frozen.run('--once')).rejects.toThrow(REFUSAL);
    const store = await EmbeddedStore.inspect(frozen.path('state/frozen'));
    expect(await positionsIn(store)).toEqual(metadata);
    expect((await store.progress())[0].counters.events).toBe(4);
  });

  test('a later position in a Kafka topic is refused', async () => {
    const metadata = await (await EmbeddedStore.inspect(new Frozen(RELEASE, 'kafka').path('state/frozen'))).metadata();
    metadata.set('kafka:numbers', raised(metadata.get('kafka:numbers')));
    expect(() => new Positions('numbers', metadata)).toThrow(REFUSAL);
  });
});

describe('of a cluster', () => {
  const STORAGE = 'checkpoints/default/frozen';

  test.each([
    [
      'set of keys in Redis',
      ['run', '--once'],
      ({ redis }) => redis.hset('tidemark:{default:frozen:all}:meta', 'version', LATER),
    ],
    [
      'identity record',
      ['run', '--once'],
      (frozen) => edit(frozen, `${STORAGE}/identity`, (bytes) => raised(String(bytes))),
    ],
    ['checkpoint', ['restore', '--replace'], (frozen) => edit(frozen, frozen.files(STORAGE, '.ckp')[0], raiseHeader)],
  ])('a later %s is refused', async (_, [command, flag], change) => {
    const frozen = (await Frozen.open(RELEASE, 'redis')).onRedis();
    // No command gets as far as the task table.
    frozen.pipeline.tasks = undefined;
    await change(frozen);
    const readState = async () => [await keysIn(frozen.redis, '*'), filesIn(frozen, STORAGE)];
    const before = await readState();
    await expect(frozen.tidemark(command, frozen.writeQuickPipeline(), flag, ...frozen.flags)).rejects.toThrow(NEWER);
    expect(await readState()).toEqual(before);
  });

  test('a later batch record is refused', async () => {
    const frozen = new Frozen(RELEASE, 'redis');
    edit(frozen, `${STORAGE}/batches/5`, (bytes) => raised(String(bytes)));
    const storage = new CheckpointStorage(await openFolder(frozen.path(STORAGE)));
    await expect(storage.openOffsetLog('events').read(5)).rejects.toThrow(NEWER);
  });
});

describe('in a sink', () => {
  const raiseMarkFile = (project) =>
    edit(
      project,
      project.files('output').find((name) => /[._]mark$/.test(name)),
      (bytes) => raised(String(bytes)),
    );
  const files = (project) => filesIn(project, 'output');
  const SINKS = {
    'a directory': { sink: { type: 'jsonl', path: 'output/rows' }, raise: raiseMarkFile, read: files },
    'a single file': { sink: { type: 'jsonl', path: 'output/rows.jsonl' }, raise: raiseMarkFile, read: files },
    Postgres: {
      sink: { type: 'postgres', url: '${DATABASE_URL}' },
      prepare: (project) => project.createDatabase(postgres),
      raise: (project) => project.sql(`UPDATE _tidemark_marks SET version = ${LATER}`),
      read: (project) => project.sql('SELECT * FROM numbers, _tidemark_marks'),
    },
    Redis: {
      sink: { type: 'redis', url: '${REDIS_URL}', hash: 'number:{n}' },
      prepare: (project) => project.startRedis(),
      raise: async ({ redis }) => {
        const [head] = await redis.keys('_tidemark:*:head');
        await redis.hset(head, 'state', raised(await redis.hget(head, 'state')));
      },
      read: ({ redis }) => keysIn(redis, '*'),
    },
  };

  test.each(Object.entries(SINKS))('a later mark in %s is refused', async (_, { sink, prepare, raise, read }) => {
    const queries = { numbers: { sql: 'SELECT n FROM events', sinks: [sink] } };
    const project = new Deployment({
      'pipeline.yaml': { name: 'marked', source: { type: 'files', path: 'input' }, schema: { n: 'long' }, queries },
      'input/1.jsonl': [{ n: 1 }],
    });
    await prepare?.(project);
    await project.run('--once');
    await raise(project);
    const before = await read(project);
    project.write('input/2.jsonl', [{ n: 2 }]);
    await expect(project.run('--once')).rejects.toThrow(NEWER);
    expect(await read(project)).toEqual(before);
  });
});

test('a later row of the task table is refused', async () => {
  const frozen = await Frozen.open(RELEASE, 'embedded', { postgres });
  await frozen.sql(`UPDATE tidemark_tasks SET version = ${LATER} WHERE id = 3`);
  const before = await frozen.sql('SELECT * FROM tidemark_tasks ORDER BY id');
  await expect(frozen.tidemark('task', 'cancel', frozen.writeQuickPipeline(), '3')).rejects.toThrow(REFUSAL);
  expect(await frozen.sql('SELECT * FROM tidemark_tasks ORDER BY id')).toEqual(before);
});
