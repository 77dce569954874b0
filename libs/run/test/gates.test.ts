import { EmbeddedStore } from '@tidemark/store';
import {
  at,
  comparable,
  EXAMPLE_KEYS,
  exampleAnswerTo,
  exampleBatches,
  exampleEvents,
  readParquet,
  SEED,
  throughGates,
} from '@tidemark/testing';
import { expect, test } from 'vitest';
import { Job } from './job.ts';

const KEYS = {
  schema: { id: 'long', ts: 'timestamp' },
  time: { column: 'ts' },
  queries: { q: 'SELECT count(*) AS n FROM events' },
};
const sent = (second, ...ids) => ids.map((id) => ({ id, ts: at(second) }));
const range = (from, count) => Array.from({ length: count }, (_, index) => from + index);

test.each([1, 4])(
  'dedupe and then the blocklist give the reference answer on %d partitions, across restarts',
  async (partitionCount) => {
    const q = 'SELECT "user", n, ts FROM events';
    const job = new Job({
      ...EXAMPLE_KEYS,
      archive: true,
      dedupe: { key: ['user', 'n'], within: '6s' },
      blocklist: { key: 'user', per: ['ok'], window: '20s', limit: 5 },
      queries: { q },
    });
    const batches = exampleBatches(SEED, 12);
    for (const [index, batch] of batches.entries()) {
      job.add(batch);
      if (index % 3 === 0) await job.run('once', { partitionCount });
    }
    await job.run();
    const tables = await job.tables();
    const gates = {
      dedupe: { key: ['user', 'n'], withinMs: 6000 },
      blocklist: { key: 'user', per: ['ok'], windowMs: 20_000, limit: 5 },
    };
    const { events, duplicates, blocked, blockedAt } = throughGates(exampleEvents(batches), gates);
    expect(Math.min(events.length, duplicates, blocked)).toBeGreaterThan(0);
    expect(comparable(tables.q)).toEqual(comparable(await exampleAnswerTo(q, events)));
    expect(tables.summary).toEqual({ events: batches.flat().length, rejected: 0, duplicates, blocked, late: { q: 0 } });
    expect(new Map(job.rows('out/_blocklist.jsonl').map((row) => [row.user, row.blocked_at]))).toEqual(blockedAt);
    expect(await readParquet(job.path('archive'))).toHaveLength(events.length);
  },
);

test('a key is forgotten exactly when the watermark reaches its first time plus `within`', async () => {
  const job = new Job({
    ...KEYS,
    dedupe: { key: 'id', within: '10s' },
    queries: { q: 'SELECT ts FROM events WHERE id = 1' },
  });
  const { q } = await job.add(sent(0, 1), sent(9.999, 1), sent(10, 1), sent(11, 1), sent(12, 1)).tables();
  expect(q).toEqual([{ ts: at(0) }, { ts: at(11) }]);
});

async function changelogBytes(job) {
  const changelogs = await (await EmbeddedStore.inspect(job.path('.tidemark/job'))).changelogs(0);
  return [...changelogs.values()].flat().reduce((size, record) => size + record.length, 0);
}

test.each(['exact', 'bloom'])('%s dedupe keeps only the keys that can still matter', async (method) => {
  const job = new Job({ ...KEYS, dedupe: { key: 'id', within: '10s', method } });
  const addBatches = (from) =>
    job
      .add(...range(from, 30).map((batch) => sent(batch * 10, ...range(batch * 2000, 2000))))
      .tables('once', { checkpointIntervalMs: 0 });
  await addBatches(0);
  await addBatches(30);
  // All 120,000 keys would take 16 bytes each.
  expect(await changelogBytes(job)).toBeLessThan(200_000);
  const before = (await job.tables()).summary.duplicates;
  expect((await job.add(sent(595, 0, 119_999)).tables()).summary.duplicates).toBe(before + 1);
});

test.each([
  [0.01, '1m'],
  [0.001, undefined],
])('a Bloom filter drops every repeat, and under %d of first events (within %s)', async (rate, within) => {
  const job = new Job({
    ...KEYS,
    time: { column: 'ts', watermark: '10s' },
    dedupe: { key: 'id', within, method: 'bloom', false_positive_rate: rate },
  });
  const firsts = range(0, 10).map((batch) => sent(batch * 6, ...range(batch * 20_000, 20_000)));
  const { q, summary } = await job.add(...firsts).tables();
  expect(summary.duplicates).toBeGreaterThan(0);
  expect(summary.duplicates).toBeLessThan(rate * 200_000);
  expect(await changelogBytes(job)).toBeLessThan(200_000 * 16);
  expect((await job.add(sent(55, ...range(0, 100_000)), sent(0, ...range(100_000, 100_000))).tables()).q).toEqual(q);
});

test('the blocklist counts in local days, counts late events, and lets events without a key pass', async () => {
  const job = new Job({ ...KEYS, blocklist: { key: 'id', window: '1d', zone: 'Asia/Shanghai', limit: 2 } });
  const midnight = 4 * 3600;
  const { summary } = await job
    .add(
      sent(midnight - 1, 1, 1, 2, 2, null, null, null),
      sent(midnight + 7200, 1, 1),
      sent(midnight - 1, 2),
      sent(midnight + 7201, 2),
    )
    .tables();
  expect([summary.blocked, job.rows('out/_blocklist.jsonl')]).toEqual([
    2,
    [{ id: 2, blocked_at: at(midnight - 1), blocked_by: 'limit' }],
  ]);
});

test('a changed limit goes on, and a changed key is refused until it is reset', async () => {
  const job = new Job({ ...KEYS, dedupe: { key: ['id', 'ts'] }, blocklist: { key: 'id', window: '1d', limit: 1 } });
  await job.add([...sent(0, 1, 2), ...sent(1, 1)]).tables();
  job.define({ blocklist: { key: 'id', window: '1d', limit: 5 } });
  expect((await job.add([...sent(0, 2), ...sent(2, 1, 2)]).tables()).summary).toMatchObject({
    duplicates: 1,
    blocked: 2,
  });
  job.define({ dedupe: { key: 'id' }, blocklist: { key: 'id', window: '1h', limit: 5 } });
  await expect(job.tables()).rejects.toThrow(
    /dedupe no longer fits.*\n.*--reset _dedupe[\s\S]*the blocklist no longer fits.*\n.*--reset _blocklist/,
  );
  expect((await job.add(sent(3, 1, 1)).tables('once', { resets: ['_dedupe', '_blocklist'] })).q).toEqual([{ n: 4 }]);
  expect(job.rows('out/_blocklist.jsonl')).toEqual([]);
});

test('a key cannot escape the blocklist by dating its events far back', async () => {
  const job = new Job({ ...KEYS, blocklist: { key: 'id', window: '1m', limit: 3 } });
  const { q, summary } = await job.add(sent(86_400, 1), sent(0, 2, 2), sent(1, 2, 2, 2)).tables();
  expect([q, summary.blocked]).toEqual([[{ n: 4 }], 2]);
});

test("a Bloom filter's slices cannot be stretched to another `within`", async () => {
  const job = new Job({ ...KEYS, dedupe: { key: 'id', within: '1s', method: 'bloom' } });
  await job.add(sent(0, 1)).tables();
  job.define({ dedupe: { key: 'id', within: '1d', method: 'bloom' } });
  await expect(job.tables()).rejects.toThrow('--reset _dedupe');
});
