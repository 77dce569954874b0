import { expect, test } from 'vitest';
import { Job } from './job.ts';

const pages = (text) => [...text].map((page) => ({ page }));
const jobOf = (query) => new Job({ schema: { page: 'string' }, queries: { q: query } });
const COUNTS = 'SELECT page, count(*) AS n FROM events GROUP BY page';

test('update emits only the rows that changed, across restarts', async () => {
  const job = jobOf(COUNTS);
  expect(await job.add(pages('ab'), pages('b')).run()).toEqual([
    { _op: 'upsert', page: 'a', n: 1 },
    { _op: 'upsert', page: 'b', n: 1 },
    { _op: 'upsert', page: 'b', n: 2 },
  ]);
  expect(await job.add(pages('a')).run()).toEqual([{ _op: 'upsert', page: 'a', n: 2 }]);
  expect(await job.run()).toEqual([]);
});

test.each([
  ['a Top-N', `${COUNTS} ORDER BY n DESC LIMIT 1`, 'bb', [{ _op: 'upsert', page: 'b', n: 2 }]],
  ['HAVING', `${COUNTS} HAVING n < 2`, 'a', []],
])('update removes a row that leaves %s', async (_, sql, more, upserts) => {
  const job = jobOf(sql);
  await job.add(pages('a')).run();
  expect(await job.add(pages(more)).run()).toEqual([{ _op: 'delete', page: 'a', n: 1 }, ...upserts]);
});

test('complete emits the whole result, in order, after each batch', async () => {
  const job = jobOf({ mode: 'complete', sql: `${COUNTS} ORDER BY n DESC, page` });
  const rows = await job.add(pages('ab'), pages('b')).run();
  expect(rows.map(({ page, n }) => page + n)).toEqual(['a1', 'b1', 'b2', 'a1']);
  expect((await job.tables()).q.map(({ page }) => page)).toEqual(['b', 'a']);
});

test('a trigger gathers the changes between two emissions', async () => {
  let nowMs = Date.now();
  let status;
  const job = jobOf({ sql: COUNTS, trigger: '1h' }).add(pages('a'), pages('a'), pages('a'));
  const stop = job.follow({
    now: () => nowMs,
    onStart: (given) => {
      status = given;
    },
  });
  await expect.poll(() => status?.()).toMatchObject({ summary: { events: 3 }, isReading: false });
  nowMs += 3_600_000;
  await expect.poll(() => job.consoleRows().map(({ n }) => n)).toEqual([1, 3]);
  await stop();
});

test('a total has a row before any event', async () => {
  expect((await jobOf('SELECT count(*) AS n, max(page) AS last FROM events').tables()).q).toEqual([
    { n: 0, last: null },
  ]);
});

test('a grouping by a constant has no row before any event', async () => {
  expect((await jobOf("SELECT 'all' AS k, count(*) AS n FROM events GROUP BY k").tables()).q).toEqual([]);
});
