import { GroupTable } from '@tidemark/engine';
import { at, comparable, randomFrom, SEED } from '@tidemark/testing';
import { expect, onTestFinished, test, vi } from 'vitest';
import { Job } from './job.ts';

const KEYS = {
  schema: { who: 'string', f: 'double', x: 'long', tag: 'string', ts: 'timestamp' },
  time: { column: 'ts', watermark: '1h' },
};
const AGGREGATES = `count(*) AS n, sum(x) AS total, max(ts) AS latest, min(tag) AS tag, count(DISTINCT x) AS kinds,
  approx_count_distinct(tag) AS about, approx_quantile(x, 0.5) AS middle, arg_min(tag, x) AS least`;
const QUERIES = {
  totals: `SELECT who, f, ${AGGREGATES}, list(x) AS xs, clamped_sum(x) AS level FROM events GROUP BY ALL`,
  sessions: `SELECT window_start, window_end, who, ${AGGREGATES} FROM session(events, INTERVAL 100 SECOND) GROUP BY ALL`,
};

function createBatches(count) {
  const random = randomFrom(SEED);
  const createEvent = () => {
    const user = random.below(3000);
    return {
      who: user < 20 ? null : String(user).padEnd(user % 30, '.'),
      f: user % 2 === 0 ? random.pick(['0', '-0.0']) : null,
      x: random.pick([null, -2, 1, 3]),
      tag: random.pick([null, '', 'a', 'a longer one']),
      ts: at(random.below(600)),
    };
  };
  return Array.from({ length: count }, () => Array.from({ length: 1700 }, createEvent));
}

/** Returns a function that lists the queries whose events have gone to the store ungrouped. */
function watchUngrouped() {
  const { mock, mockRestore } = vi.spyOn(GroupTable.prototype, 'add');
  onTestFinished(mockRestore);
  return () => new Set(mock.contexts.filter((table) => !table.isGrouping).map(({ query }) => query.name));
}

test('events that are committed ungrouped give the same, through checkpoints and spilling', async () => {
  const batches = createBatches(3);
  const listUngrouped = watchUngrouped();
  const expected = await new Job({ ...KEYS, queries: QUERIES }).add(batches.flat()).tables('drain');
  expect(listUngrouped().size).toBe(0);

  const source = { type: 'files', path: 'input' };
  const job = new Job({ ...KEYS, source, queries: QUERIES, limits: { memory: '200KB' } });
  await job.add(...batches).run('once', { checkpointIntervalMs: 0 });
  expect(listUngrouped()).toEqual(new Set(['totals', 'sessions']));
  const tables = await job.tables('drain');
  for (const name of Object.keys(QUERIES)) expect(comparable(tables[name])).toEqual(comparable(expected[name]));
});

test('a key that repeats in an ungrouped commit counts once against the limit', async () => {
  const listUngrouped = watchUngrouped();
  const createUsers = (count, repeats) =>
    Array.from({ length: count * repeats }, (_, row) => ({ who: `${row % count}` }));
  const job = new Job({
    schema: { who: 'string' },
    limits: { max_groups: 1200 },
    queries: { q: 'SELECT who, count(*) AS n FROM events GROUP BY who ORDER BY n DESC, who LIMIT 1' },
  });
  expect((await job.add(createUsers(1100, 1), createUsers(1200, 3)).tables()).q).toEqual([{ who: '0', n: 4 }]);
  expect(listUngrouped().size).toBe(1);
  await expect(job.add(createUsers(1100, 1), createUsers(1201, 2)).tables()).rejects.toThrow('max_groups');
});

test('a pane that is saved in slices comes back whole', async () => {
  const users = Array.from({ length: 70_000 }, (_, who) => ({ who }));
  const q = 'SELECT who, count(*) AS n FROM events GROUP BY who HAVING n > 1';
  const job = new Job({ schema: { who: 'long' }, queries: { q } });
  await job.add(users).run();
  const again = users.filter(({ who }) => who % 1000 === 999);
  expect(comparable((await job.add(again).tables()).q)).toEqual(comparable(again.map(({ who }) => ({ who, n: 2 }))));
});
