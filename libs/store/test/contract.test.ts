// What every store must do. The same tests run on the embedded store, on Redis and on a Redis Cluster.

import { randomUUID } from 'node:crypto';
import { COUNTERS, GroupTable, initialProgress, lineOf } from '@tidemark/engine';
import { allRows, cellAt, textAt, vectorOf } from '@tidemark/formats';
import { parsePipeline } from '@tidemark/pipeline';
import { planPipeline } from '@tidemark/sql';
import { Project, startRedis, startRedisCluster } from '@tidemark/testing';
import { afterAll, beforeAll, beforeEach, describe, expect, onTestFinished, test } from 'vitest';
import { EmbeddedStore, FencedError, LEASES } from '../src/index.ts';
import { parseRedisAddress, RedisConnection, RedisStore } from '../src/redis/index.ts';
import { changes, listLiveRows, toIdentities } from './live-rows.ts';

const PARTITIONS = 4;
const LONG_MS = 600_000;
const WINDOW = 'FROM tumble(events, INTERVAL 1 SECOND) GROUP BY ALL';
const queries = {
  pages: { mode: 'update', sql: `SELECT window_start, s, count(*) AS n ${WINDOW}` },
  users: { sql: `SELECT window_start, approx_count_distinct(s) AS n ${WINDOW}` },
};
const file = {
  name: 'p',
  source: { type: 'http' },
  schema: { s: 'string', ts: 'timestamp' },
  time: { column: 'ts' },
  queries,
};
const [pages, users] = (await planPipeline(parsePipeline(JSON.stringify(file), 'p.yaml'))).queries;

const frameOf = (texts) => ({ rowCount: texts.length, vectors: [vectorOf('bytes', texts)] });
const entryOf = (linesBefore, ...texts) => ({
  type: 'events',
  events: frameOf(texts),
  columns: [],
  origin: 'test',
  linesBefore,
  rejected: [],
});
const output = (topic, ...texts) => ({ topic, result: { rows: frameOf(texts) } });
const textsOf = ({ rowCount, vectors }) => Array.from({ length: rowCount }, (_, row) => textAt(vectors[0], row));

function paneOf(query, startMicros, texts) {
  const table = new GroupTable(query);
  table.add([vectorOf('bytes', texts)], allRows(texts.length));
  return { startMicros, table };
}

describe.each([
  ['embedded', undefined],
  ['Redis', startRedis],
  ['Redis Cluster', startRedisCluster],
])('%s', (_, startServer) => {
  let server;
  let connection;
  let store;
  beforeAll(async () => {
    server = await startServer?.();
    connection = server && (await RedisConnection.open(parseRedisAddress(server.url)));
  });
  afterAll(async () => {
    connection?.close();
    await server?.stop();
  });
  beforeEach(async () => {
    store = connection
      ? await RedisStore.create(
          connection,
          { namespace: randomUUID(), pipeline: 'p' },
          { partitionCount: PARTITIONS, partitionBy: '' },
        )
      : await EmbeddedStore.open(new Project().directory, { now: Date.now, partitionCount: PARTITIONS });
    onTestFinished(() => store.close?.());
  });

  const take = (name, owner = 'a') => store.acquire(name, owner, LONG_MS);
  const log = async (partition) =>
    (await store.entries(partition, 0)).map((entry) =>
      entry.type === 'marker' ? entry.watermarkMicros : textsOf(entry.events).join(''),
    );
  const appendAt = (after, through, entry) =>
    store.append([{ partition: 1, entry, guard: { type: 'place', after, through } }], {});
  const publish = (lease, parts) =>
    store.publish(lease, { query: pages, outputs: [], sealed: [], emitted: [], liveRows: [], ...parts });

  async function commit(partition, parts = {}) {
    const lease = await take(LEASES.partition(partition));
    const { offset } = (await store.progress())[partition];
    await store.append(
      [
        {
          partition,
          entry: entryOf(0, 'x'),
          guard: { type: 'tokens', spans: [{ token: randomUUID(), lines: [1, 2], ttlMs: LONG_MS }] },
        },
      ],
      {},
    );
    const change = {
      fromOffset: offset,
      progress: { ...initialProgress(), offset: offset + 1, ...parts.progress },
      panes: parts.panes ?? [],
      changelogs: parts.changelogs ?? [],
      outputs: parts.outputs ?? [],
    };
    await store.commit(lease, partition, change);
    return { lease, change };
  }

  async function resultsOf(topic, after = 0) {
    await store.checkpoint?.();
    const results = [];
    for await (const result of store.results(topic, after))
      results.push({ ...result, text: textsOf(result.rows).join('') });
    return results;
  }

  async function groupsOf(query, startMicros, which = 'all') {
    const { table, groups, version } = await store.readPane(query, startMicros, which);
    const { rowCount, vectors } = table.results(groups);
    const rows = Array.from({ length: rowCount }, (_, row) =>
      vectors.map((vector) => (vector.storage === 'bytes' ? textAt(vector, row) : cellAt(vector, row))).join(''),
    );
    return { rows: rows.sort(), version };
  }

  test('a lease has one owner, until it is released or runs out', async () => {
    const first = await take('sealer');
    expect([await take('sealer', 'b'), await store.holder('sealer')]).toEqual([undefined, 'a']);
    await store.release(first);
    const second = await store.acquire('sealer', 'b', 1);
    await expect.poll(() => take('sealer', 'c')).toBeDefined();
    await expect(store.renew(second, LONG_MS)).rejects.toThrow(FencedError);
    await store.release(second);
    expect(await store.holder('sealer')).toBe('c');
  });

  test('a source that is read again, in other stretches, adds only its new lines', async () => {
    await appendAt([0, 0], [1, 2], entryOf(0, 'a', 'b'));
    await appendAt([0, 0], [1, 2], entryOf(0, 'a', 'b'));
    await appendAt([1, 1], [1, 4], entryOf(1, 'b', 'c', 'd'));
    await appendAt([1, 4], [2, 1], undefined);
    await appendAt([2, 1], [2, 2], entryOf(1, 'e'));
    expect(await log(1)).toEqual(['ab', 'cd', 'e']);
    expect(lineOf((await store.entries(1, 1))[0], 0)).toBe(3);
    await expect(appendAt([2, 5], [2, 6], entryOf(5, 'gap'))).rejects.toThrow(/gap|lacks events/);
  });

  test('appends that do not wait for each other keep their order, though the first is partly a repeat', async () => {
    await appendAt([0, 0], [1, 1], entryOf(0, 'a'));
    await Promise.all([
      appendAt([0, 0], [1, 2], entryOf(0, 'a', 'b')),
      appendAt([1, 2], [1, 3], entryOf(2, 'c')),
      store.mark(5),
    ]);
    expect(await log(1)).toEqual(['a', 'b', 'c', 5]);
  });

  test('a token lets its lines in once, until it is forgotten', async () => {
    const send = (ttlMs, ...tokens) => {
      const spans = tokens.map((token, index) => ({ token, lines: [index + 1, index + 2], ttlMs }));
      return store.append([{ partition: 0, entry: entryOf(0, ...tokens), guard: { type: 'tokens', spans } }], {});
    };
    for (const tokens of ['ab', 'ab', 'cbd']) await send(LONG_MS, ...tokens);
    expect(await log(0)).toEqual(['ab', 'cd']);
    await send(1, 'e');
    await expect.poll(() => send(1, 'e').then(() => log(0))).toEqual(['ab', 'cd', 'e', 'e']);
  });

  test('a claim ties a token to one digest', async () => {
    const claims = [];
    for (const digest of ['x', 'x', 'y']) claims.push(await store.claim(2, 'key', digest, LONG_MS));
    expect(claims).toEqual(['new', 'repeat', 'conflict']);
  });

  test('a marker reaches every partition once, with all its digits, and never goes back', async () => {
    for (const micros of [-5, 1_756_296_000_123_456, 1_756_296_000_123_456, 7, 1_756_296_000_123_457])
      await store.mark(micros);
    for (let partition = 0; partition < PARTITIONS; partition++)
      expect(await log(partition)).toEqual([-5, 1_756_296_000_123_456, 1_756_296_000_123_457]);
  });

  test('metadata is set and deleted, high-water marks only rise, and both are fenced', async () => {
    const stale = await take('source');
    await store.record(
      {
        metadata: new Map([
          ['a "é"', '\n\0'],
          ['b', '2'],
        ]),
        highWater: new Map([['p', 1_756_296_000_123_456]]),
      },
      stale,
    );
    await take('source');
    await expect(store.record({ metadata: new Map([['c', '3']]) }, stale)).rejects.toThrow(FencedError);
    const highWater = await store.record({
      metadata: new Map([['b', null]]),
      highWater: new Map([
        ['p', 5],
        ['q', -1],
      ]),
    });
    expect([await store.metadata(), await store.metadataValue('b')]).toEqual([new Map([['a "é"', '\n\0']]), undefined]);
    expect(highWater).toEqual(
      new Map([
        ['p', 1_756_296_000_123_456],
        ['q', -1],
      ]),
    );
  });

  test('a commit applies once, trims the log, and is refused from a stale owner or offset', async () => {
    const { lease, change } = await commit(3, { panes: [paneOf(pages, 0, ['a'])] });
    await store.commit(lease, 3, { ...change, panes: [paneOf(pages, 0, ['a'])] });
    expect((await store.logs())[3]).toEqual({ end: 1, backlogBytes: 0 });

    await store.mark(1);
    const next = {
      ...change,
      fromOffset: 1,
      progress: { ...change.progress, offset: 2 },
      panes: [paneOf(pages, 0, ['b'])],
    };
    await expect(store.commit(lease, 3, { ...next, fromOffset: 0 })).rejects.toThrow(FencedError);
    await take(LEASES.partition(3));
    await expect(store.commit(lease, 3, next)).rejects.toThrow(FencedError);
    expect([(await groupsOf(pages, 0)).rows, (await store.progress())[3].offset]).toEqual([['a1'], 1]);
  });

  test('panes merge over partitions and over many commits, sketches too', async () => {
    const names = (from, count) => Array.from({ length: count }, (_, index) => `user ${from + index}`);
    const whole = new GroupTable(users);
    for (let round = 0; round < 60; round++) {
      const texts = names(round * 100, round % 2 ? 3 : 900);
      whole.add([vectorOf('bytes', texts)], allRows(texts.length));
      await commit(round % 2, {
        panes: [paneOf(users, 0, texts), paneOf(pages, -1e6, names(0, 500)), paneOf(pages, 1e6, ['a'])],
      });
      if (round % 7 === 0) await groupsOf(pages, -1e6, 'changed');
    }
    expect((await store.panes(pages)).map(({ startMicros }) => startMicros)).toEqual([-1e6, 1e6]);
    for (const which of ['all', 'changed'])
      expect((await groupsOf(pages, -1e6, which)).rows).toEqual(
        names(0, 500)
          .map((name) => `${name}60`)
          .sort(),
      );
    expect((await groupsOf(users, 0)).rows).toEqual([String(cellAt(whole.results().vectors[0], 0))]);
  });

  test('after a publication, only what changes is changed', async () => {
    const lease = await take('sealer');
    await commit(0, { panes: [paneOf(pages, 0, ['a', 'b'])] });
    const { version } = await groupsOf(pages, 0, 'changed');
    await publish(lease, { emitted: [{ startMicros: 0, version }] });
    expect(await store.panes(pages)).toEqual([{ startMicros: 0, isChanged: false }]);

    await commit(0, { panes: [paneOf(pages, 0, ['b'])] });
    await publish(lease, { emitted: [{ startMicros: 0, version }] });
    expect(await store.panes(pages)).toEqual([{ startMicros: 0, isChanged: true }]);
    expect((await groupsOf(pages, 0, 'changed')).rows).toEqual(['b2']);
  });

  test('a pane of large partials is read whole, and then from change to change', async () => {
    const commitKey = (letter) => commit(0, { panes: [paneOf(pages, 0, [letter.repeat(200_000)])] });
    const readKeys = async (which) => (await groupsOf(pages, 0, which)).rows.map((row) => row.slice(-2));
    await commitKey('a');
    await commitKey('b');
    expect(await readKeys('changed')).toEqual(['a1', 'b1']);
    await commitKey('b');
    expect([await readKeys('changed'), await readKeys('all')]).toEqual([
      ['a1', 'b2'],
      ['a1', 'b2'],
    ]);
  });

  test('sealing stores the results and frees the pane and its live rows, unless the sealer is fenced', async () => {
    const stale = await take('sealer');
    await commit(0, { panes: [paneOf(pages, 0, ['a']), paneOf(pages, 1e6, ['a'])] });
    await publish(stale, { liveRows: [{ startMicros: 0, changes: changes({ '\xff\0': 'r\xe9', gone: 'x' }) }] });
    await publish(stale, { liveRows: [{ startMicros: 0, changes: changes({}, { gone: 'x' }) }] });
    for (const identities of [undefined, toIdentities(['\xff\0', 'gone'])])
      expect(listLiveRows(await store.liveRows('pages', 0, identities))).toEqual({ '\xff\0': 'r\xe9' });

    const lease = await take('sealer');
    await expect(publish(stale, { sealed: [0], outputs: [output('s', 'stale')] })).rejects.toThrow(FencedError);
    await publish(lease, { sealed: [0], outputs: [output('s', 'final')] });
    expect([await store.panes(pages), await store.livePanes('pages')]).toEqual([
      [{ startMicros: 1e6, isChanged: true }],
      [],
    ]);
    expect((await resultsOf('s')).map(({ text }) => text)).toEqual(['final']);
  });

  test('a journal gathers records until a whole one replaces them, once each, and goes with its owner', async () => {
    const record = (name, text, isWhole = false) => ({ name, record: Buffer.from(text), isWhole });
    const recordsOf = async (name, partition = 1) =>
      ((await store.changelogs(partition)).get(name) ?? []).map((bytes) => Buffer.from(bytes).toString());
    await commit(1, { changelogs: [record('_a:x', 'one'), record('_ab:x', 'other')] });
    const { lease, change } = await commit(1, { changelogs: [record('_a:x', 'two')] });
    await store.commit(lease, 1, change);
    expect([await recordsOf('_a:x'), await recordsOf('_a:x', 0)]).toEqual([['one', 'two'], []]);
    await commit(1, { changelogs: [record('_a:x', 'all', true)] });
    expect(await recordsOf('_a:x')).toEqual(['all']);
    await store.dropQuery('_a');
    expect([await recordsOf('_a:x'), await recordsOf('_ab:x')]).toEqual([[], ['other']]);
  });

  test('a bookmark and carried state stay until they are replaced or dropped', async () => {
    const lease = await store.acquire(LEASES.sealer, 'me', LONG_MS);
    const kept = async () => [await store.sealProgress('pages'), (await store.carried('pages'))?.toString()];
    await publish(lease, { sealProgress: { throughMicros: 1_756_000_000_000_001 }, carried: Buffer.from('open') });
    await publish(lease, { sealProgress: { throughMicros: 1_756_000_000_000_002 } });
    await publish(lease, {});
    expect(await kept()).toEqual([{ throughMicros: 1_756_000_000_000_002 }, 'open']);
    await store.dropQuery('pages');
    expect(await kept()).toEqual([undefined, undefined]);
  });

  test("workers' outputs reach the outbox once, chained in order, and are trimmed on request", async () => {
    const lease = await take('sealer');
    await commit(2, { outputs: [output('s', 'a'), output('other', 'z'), output('s', 'b')] });
    await store.collect(lease);
    await store.collect(lease);
    await store.addResults([output('s', 'c')]);
    const [a, b, c] = await resultsOf('s');
    expect([a, b, c].map(({ text, previous }) => [text, previous])).toEqual([
      ['a', 0],
      ['b', a.sequence],
      ['c', b.sequence],
    ]);
    expect((await store.backlog('s', a.sequence)).sizeBytes).toBe(b.sizeBytes + c.sizeBytes);
    expect([await store.backlog('s', c.sequence), await store.tail('s', 1 << 20)]).toEqual([undefined, 0]);

    await store.trim('s', b.sequence);
    expect([await store.bounds('s'), (await resultsOf('s')).map(({ text }) => text)]).toEqual([
      { trimmed: b.sequence, head: c.sequence },
      ['c'],
    ]);
  });

  test('large entries and outputs are stored once and in order, and not at all by a stale owner', async () => {
    const large = (letter) => letter.repeat(150_000);
    const shorten = (text) => (typeof text === 'string' ? text.replaceAll(large(text[0]), text[0]) : text);
    await appendAt([0, 0], [1, 1], entryOf(0, large('a')));
    await Promise.all([
      appendAt([0, 0], [1, 1], entryOf(0, large('a'))),
      appendAt([0, 0], [1, 2], entryOf(0, large('a'), large('b'))),
      store.mark(5),
    ]);
    expect((await log(1)).map(shorten)).toEqual(['a', 'b', 5]);

    const outputs = [output('s', large('c')), output('other', 'z'), output('s', large('d'))];
    const { lease, change } = await commit(1, { outputs, progress: { offset: 4 } });
    await store.commit(lease, 1, change);
    expect((await store.logs())[1]).toEqual({ end: 4, backlogBytes: 0 });
    await store.mark(6);
    await take(LEASES.partition(1));
    const next = { ...change, fromOffset: 4, progress: { ...change.progress, offset: 5 } };
    await expect(store.commit(lease, 1, next)).rejects.toThrow(FencedError);

    const sealer = await take('sealer');
    await store.collect(sealer);
    await store.collect(sealer);
    const [c, d, ...more] = await resultsOf('s');
    expect([shorten(c.text), shorten(d.text), d.previous, more]).toEqual(['c', 'd', c.sequence, []]);
    expect((await store.backlog('s', c.sequence)).sizeBytes).toBe(d.sizeBytes);
  });

  test('dropping a query leaves the others', async () => {
    const counters = { [COUNTERS.late('pages')]: 1, [COUNTERS.late('users')]: 2 };
    await commit(0, { panes: [paneOf(pages, 0, ['a']), paneOf(users, 0, ['a'])], progress: { counters } });
    await publish(await take('sealer'), {
      outputs: [output('final.pages', 'x')],
      liveRows: [{ startMicros: 0, changes: changes({ a: 'b' }) }],
    });
    await store.dropQuery('pages');
    expect([await store.panes(pages), await store.livePanes('pages'), await resultsOf('final.pages')]).toEqual([
      [],
      [],
      [],
    ]);
    expect([(await groupsOf(users, 0)).rows, (await store.progress())[0].counters]).toEqual([
      ['1'],
      { 'late:users': 2 },
    ]);
  });

  test("a sink's report replaces its last", async () => {
    for (const report of ['{"n":1}', '{"n":2}']) await store.reportSink('sink', report);
    expect(await store.sinkReports()).toEqual(new Map([['sink', '{"n":2}']]));
  });
});
