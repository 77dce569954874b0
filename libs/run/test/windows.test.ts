import { loadPlan } from '@tidemark/loader';
import { EmbeddedStore } from '@tidemark/store';
import {
  at,
  comparable,
  EXAMPLE_KEYS,
  exampleAnswerTo,
  exampleBatches,
  exampleEvents,
  randomFrom,
  SEED,
} from '@tidemark/testing';
import { expect, onTestFinished, test, vi } from 'vitest';
import { stateDirectoryOf } from '../src/embedded/run-embedded.ts';
import { Job } from './job.ts';

const KEYS = { schema: { who: 'string', ts: 'timestamp' }, time: { column: 'ts' } };
const SESSIONS =
  'SELECT who, window_start, window_end, count(*) AS n FROM session(events, INTERVAL 30 SECOND) GROUP BY ALL';
const visits = (who, ...seconds) => seconds.map((second) => ({ who, ts: at(second) }));
const session = (who, start, end, n) => ({ who, window_start: at(start), window_end: at(end), n });

test('sliding windows of any size and slide give the batch answer, through gaps, late events and restarts', async () => {
  const { below } = randomFrom(SEED);
  const shapes = [[64, 1], [63, 1], [3, 2], ...Array.from({ length: 9 }, () => [8 + below(60), 1 + below(7)])];
  const queries = Object.fromEntries(
    shapes.map(([size, slide], index) => [
      `q${index}`,
      `SELECT window_start, ok, count(*) AS c, max(x) AS x FROM hop(events, INTERVAL ${size} SECOND, INTERVAL ${slide} SECOND) GROUP BY ALL`,
    ]),
  );
  const shifted = (batches, ms) =>
    batches.map((batch) => batch.map((event) => ({ ...event, ts: new Date(Date.parse(event.ts) + ms).toISOString() })));
  const batches = [...shifted(exampleBatches(SEED, 6), -Date.parse(at(20))), ...exampleBatches(SEED + 1, 14)];
  const job = new Job({ ...EXAMPLE_KEYS, queries });
  for (const [index, batch] of batches.entries()) {
    job.add(batch);
    if (index % 7 === 3) await job.tables();
  }
  const tables = await job.tables('drain');
  for (const [name, sql] of Object.entries(queries))
    expect.soft(comparable(tables[name]), sql).toEqual(comparable(await exampleAnswerTo(sql, exampleEvents(batches))));
});

test('an event is late for a sliding window only when all of its windows are sealed', async () => {
  const job = new Job({
    ...KEYS,
    queries: {
      q: 'SELECT window_start, count(*) AS n FROM hop(events, INTERVAL 30 SECOND, INTERVAL 10 SECOND) GROUP BY ALL',
    },
  });
  const { q, summary } = await job.add(visits('a', 5, 20), visits('a', 5, -1)).tables();
  expect(q).toEqual([
    { window_start: at(-20), n: 1 },
    { window_start: at(-10), n: 1 },
  ]);
  expect([summary.late.q, job.outcome.openWindows]).toEqual([1, 3]);
  expect((await job.tables('drain')).q.slice(2).map(({ n }) => n)).toEqual([3, 1, 1]);
});

test('sessions that touch merge, and one that is sealed takes no more', async () => {
  const job = new Job({ ...KEYS, time: { column: 'ts', watermark: '100s' }, queries: { q: SESSIONS } });
  job.add(
    [...visits('bridged', 0, 60), ...visits('apart', 0, 30.001), ...visits('sealed', 0)],
    visits('bridged', 30),
    visits('clock', 130),
  );
  await job.tables();
  expect(job.outcome.openWindows).toBe(3);
  const { q, summary } = await job.add(visits('sealed', 1, 0)).tables('drain');
  expect(comparable(q)).toEqual(
    comparable([
      session('bridged', 0, 90, 3),
      session('apart', 0, 30, 1),
      session('apart', 30.001, 60.001, 1),
      session('sealed', 0, 30, 1),
      session('sealed', 1, 31, 1),
      session('clock', 130, 160, 1),
    ]),
  );
  expect(summary.late.q).toBe(1);
});

/** The next run fails as soon as a checkpoint has its first result. Returns the results of that run and of later ones. */
function crashAfterFirstResult() {
  const results = [];
  const { open } = EmbeddedStore;
  const { mockRestore } = vi.spyOn(EmbeddedStore, 'open').mockImplementation(async (...args) => {
    const store = await open(...args);
    const { publish } = store;
    store.publish = async (lease, publication) => {
      await publish(lease, publication);
      if (publication.outputs.length === 0 || results.push(publication.outputs[0].result) > 1) return;
      await store.checkpoint();
      throw new Error('crash');
    };
    return store;
  });
  onTestFinished(mockRestore);
  return results;
}

test('a backlog of sessions is sealed in parts, and a restart between them loses and repeats none', async () => {
  const sql = `${SESSIONS} HAVING who IS NULL OR who LIKE '%00'`;
  const q = { sql, sinks: [{ type: 'jsonl', path: 'q.jsonl' }] };
  // No session ends before the drain, so all are due at once.
  const job = new Job({ ...KEYS, time: { column: 'ts', watermark: '1h' }, queries: { q } });
  const names = Array.from({ length: 52_000 }, (_, index) => (index === 0 ? null : `a long name, ${index}`));
  const findSecond = (index) => index % 19;
  const visitAll = (offset) => names.flatMap((who, index) => visits(who, findSecond(index) + offset));
  job.add([...visitAll(0), ...visitAll(100), ...visits(null, 20)]);
  const expected = names.flatMap((who, index) => {
    const start = findSecond(index);
    const first = index === 0 ? session(who, 0, 50, 2) : session(who, start, start + 30, 1);
    return index % 100 === 0 ? [first, session(who, start + 100, start + 130, 1)] : [];
  });
  const parts = crashAfterFirstResult();
  await expect(job.run('drain')).rejects.toThrow('crash');
  await job.run('drain');
  expect(parts).toHaveLength(2);
  // A sink that has the first part takes whatever ends by then for a repeat.
  expect(Math.max(...parts[0].times) + 30e6).toBeLessThanOrEqual(parts[0].sealedThroughMicros);
  expect(Math.min(...parts[1].times) + 30e6).toBeGreaterThan(parts[0].sealedThroughMicros);
  expect(comparable(job.rows('q.jsonl'))).toEqual(comparable(expected));
});

test("one key's many sessions are joined up from events in any order", async () => {
  const job = new Job({ ...KEYS, time: { column: 'ts', watermark: '1d' }, queries: { q: SESSIONS } });
  const starts = Array.from({ length: 101 }, (_, index) => ((index * 37) % 101) * 100);
  for (const offset of [50, 0, 25]) job.add(visits('a', ...starts.map((start) => start + offset)));
  const expected = starts.map((start) => session('a', start, start + 80, 3));
  expect(comparable((await job.tables('drain')).q)).toEqual(comparable(expected));
});

test('a session that never ends keeps no old panes, and sealing frees all state', async () => {
  const job = new Job({
    ...KEYS,
    queries: {
      q: SESSIONS,
      sliding: 'SELECT window_end, count(*) FROM hop(events, INTERVAL 20 SECOND, INTERVAL 10 SECOND) GROUP BY ALL',
    },
  });
  const stored = async () => {
    const { pipeline, queries } = await loadPlan(job.path('pipeline.yaml'), {});
    const store = await EmbeddedStore.inspect(stateDirectoryOf(pipeline));
    return Promise.all(queries.map(async (query) => (await store.panes(query)).length));
  };
  await job.add(...Array.from({ length: 50 }, (_, index) => visits('robot', index * 10))).tables();
  expect(await stored()).toEqual([0, 2]);
  expect((await job.tables('drain')).q).toEqual([session('robot', 0, 520, 50)]);
  expect(await stored()).toEqual([0, 0]);
});

test.each([
  ['1 DAY', 'Europe/Berlin', '2025-03-30T12:00Z', '2025-03-29T23:00Z', 23],
  ['1 DAY', 'Europe/Berlin', '2025-10-26T22:59:59Z', '2025-10-25T22:00Z', 25],
  ['1 DAY', 'America/Sao_Paulo', '2018-11-04T03:00Z', '2018-11-04T03:00Z', 23],
  ['1 DAY', 'America/Havana', '2025-11-02T05:30Z', '2025-11-02T04:00Z', 25],
  ['1 DAY', 'Pacific/Apia', '2011-12-30T10:00Z', '2011-12-30T10:00Z', 24],
  ['1 DAY', 'Asia/Kathmandu', '1969-06-01T18:29Z', '1969-05-31T18:30Z', 24],
  ['12 HOUR', 'Europe/Berlin', '2025-10-26T10:30Z', '2025-10-25T22:00Z', 13],
  ['1 HOUR', 'Europe/Berlin', '2025-10-26T01:30Z', '2025-10-26T01:00Z', 1],
  ['1 HOUR', 'Asia/Kathmandu', '2025-01-01T00:00Z', '2024-12-31T23:15Z', 1],
])('the window of %s in %s that holds %s begins at %s and lasts %d hours', async (size, zone, ts, start, hours) => {
  const job = new Job({
    ...KEYS,
    queries: {
      q: `SELECT window_start, window_end, count(*) AS n FROM tumble(events, INTERVAL ${size}, '${zone}') GROUP BY ALL`,
    },
  });
  const iso = (offsetHours) => new Date(Date.parse(start) + offsetHours * 3_600_000).toISOString();
  expect((await job.add([{ ts }]).tables('drain')).q).toEqual([{ window_start: iso(0), window_end: iso(hours), n: 1 }]);
});
