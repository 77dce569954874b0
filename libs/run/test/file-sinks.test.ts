import { cpSync } from 'node:fs';
import { at, duck, readParquet, sorted } from '@tidemark/testing';
import { expect, test } from 'vitest';
import { Job } from './job.ts';

const HOURLY = 'SELECT window_start, count(*) AS n FROM tumble(events, INTERVAL 30 MINUTE) GROUP BY ALL';
const RUNNING = 'SELECT page, count(*) AS n FROM events GROUP BY page';
const minutes = (...values) => values.map((minute) => ({ page: 'a', ts: at(minute * 60) }));
const parquet = { type: 'parquet', path: "it's out" };
const jobOf = (query, sinks = [parquet]) =>
  new Job({
    schema: { page: 'string', big: 'long', ts: 'timestamp' },
    time: { column: 'ts' },
    queries: { q: { ...query, sinks } },
  });
const countsIn = async (job) => sorted(await readParquet(job.path(parquet.path))).map(({ n }) => n);

test('Parquet goes by the UTC date and hour of the window, with one file for many batches', async () => {
  const job = jobOf({ sql: HOURLY }).add(minutes(0), minutes(1, 30), minutes(59), minutes(12 * 60));
  await job.run('drain');
  expect(job.files(parquet.path, '.parquet').map((file) => file.split('/').slice(1, 3).join('/'))).toEqual([
    'date=2025-08-27/hour=12',
    'date=2025-08-28/hour=00',
  ]);
  expect(await countsIn(job)).toEqual([2, 2, 1]);
});

test('Parquet keeps types and all digits', async () => {
  const job = jobOf({
    sql: 'SELECT sum(big) AS total, 1.50 AS d, count(*) > 0 AS b, max(ts)::DATE AS day, [min(page)] AS l, 1::INTEGER AS i FROM events',
  });
  await job.add(`{"page":"é","big":9223372036854775807,"ts":"${at(0)}"}\n`.repeat(2)).run();
  const file = job.path(`${parquet.path}/current.parquet`);
  const [row] = await duck('SELECT t::VARCHAR AS text, typeof(t) AS types FROM read_parquet(?) t', [file]);
  expect(row.text).toBe("{'total': 18446744073709551614, 'd': 1.50, 'b': true, 'day': 2025-08-27, 'l': [é], 'i': 1}");
  expect(row.types).toBe('STRUCT(total DECIMAL(38,0), d DECIMAL(3,2), b BOOLEAN, "day" DATE, l VARCHAR[], i INTEGER)');
});

test('files roll by size', async () => {
  const job = jobOf({ sql: 'SELECT page FROM events' }, [{ ...parquet, roll: { size: '12KB' } }]);
  await job.add(...Array(6).fill(minutes(...Array(400).fill(0)))).run();
  expect(job.files(parquet.path, '.parquet')).toHaveLength(3);
  expect(await readParquet(job.path(parquet.path))).toHaveLength(2400);
});

test('files roll by age while the run goes on', async () => {
  let nowMs = Date.now();
  const job = jobOf({ sql: HOURLY }, [{ ...parquet, roll: { age: '1h' } }, { type: 'console' }]).add(minutes(0, 30));
  const stop = job.follow({ now: () => nowMs });
  await expect.poll(() => job.consoleRows()).toHaveLength(1);
  expect(job.files(parquet.path, '.parquet')).toEqual([]);
  nowMs += 3_600_000;
  await expect.poll(() => job.files(parquet.path, '.parquet')).toHaveLength(1);
  await stop();
});

test('in update mode, Parquet gets each window once it is sealed, or else the current table', async () => {
  const windowed = jobOf({ sql: HOURLY, mode: 'update' }).add(minutes(0), minutes(1), minutes(30));
  await windowed.run();
  expect(await countsIn(windowed)).toEqual([2]);

  const running = jobOf({ sql: RUNNING });
  await running.add(minutes(0)).run();
  await running.add(minutes(1)).run();
  expect(await countsIn(running)).toEqual([2]);
});

test('JSON lines go to one growing file, or to a directory of whole ones', async () => {
  const job = jobOf({ sql: RUNNING }, [
    { type: 'jsonl', path: 'log.jsonl' },
    { type: 'jsonl', path: 'parts' },
  ]);
  await job.add(minutes(0)).run();
  await job.add(minutes(1)).run();
  const expected = [1, 2].map((n) => ({ _op: 'upsert', page: 'a', n }));
  expect(job.rows('log.jsonl')).toEqual(expected);
  expect(job.files('parts', '.jsonl').flatMap((file) => job.rows(file))).toEqual(expected);
});

test('a sink that is new, or sat out a run, catches up from the kept results', async () => {
  const job = jobOf({ sql: HOURLY }, [{ type: 'console' }]);
  await job.add(minutes(0, 30)).run();
  job.define({ queries: { q: { sql: HOURLY, sinks: [parquet] } } });
  await job.add(minutes(31, 60)).tables();
  expect(job.files(parquet.path)).toEqual([]);
  await job.run();
  expect(await countsIn(job)).toEqual([1, 2]);
});

test('with keep_results off, the data directory lets go of delivered rows', async () => {
  const job = jobOf({ sql: 'SELECT page FROM events', keep_results: false });
  await job.add(minutes(...Array(100_000).fill(0))).run();
  expect(job.files('.tidemark', '.seg')).toEqual([]);
  expect(await duck('SELECT count(*) AS n FROM read_parquet(?)', [job.path(`${parquet.path}/**/*.parquet`)])).toEqual([
    { n: 100_000 },
  ]);
  await expect(job.tables()).rejects.toThrow('does not keep its results');
});

test('output from other or newer state is never added to', async () => {
  const job = jobOf({ sql: HOURLY });
  await job.add(minutes(0, 30)).run();
  cpSync(job.path('.tidemark'), job.path('backup'), { recursive: true });
  await job.add(minutes(60)).run();
  job.remove('.tidemark');
  await expect(job.run()).rejects.toThrow('holds results from another query or another state');
  job.remove('.tidemark');
  cpSync(job.path('backup'), job.path('.tidemark'), { recursive: true });
  await expect(job.run()).rejects.toThrow('seems to be an older copy');
  expect(await countsIn(job)).toEqual([1, 1]);
});

test('a sink that cannot be written fails the run, and gets everything once it can', async () => {
  const job = jobOf({ sql: HOURLY }).add(minutes(0, 12 * 60));
  job.write(`${parquet.path}/date=2025-08-28`, 'a file where a folder belongs');
  await expect(job.run('drain')).rejects.toThrow(/cannot write to .*it's out/);
  job.remove(`${parquet.path}/date=2025-08-28`);
  await job.run();
  expect(await countsIn(job)).toEqual([1, 1]);
});

test('a column named like a partition folder is refused', async () => {
  await expect(jobOf({ sql: 'SELECT hour(ts) AS hour FROM events' }).run()).rejects.toThrow('partition: none');
});

test('after a reset, a log of changes says that its old rows are gone', async () => {
  const job = jobOf({ sql: RUNNING }, [{ type: 'jsonl', path: 'log.jsonl' }]);
  await job.add(minutes(0)).run();
  await job.add([{ page: 'b', ts: at(0) }]).run('once', { resets: ['q'] });
  expect(job.rows('log.jsonl')).toEqual([
    { _op: 'upsert', page: 'a', n: 1 },
    { _op: 'clear' },
    { _op: 'upsert', page: 'b', n: 1 },
  ]);
});

test('a negative interval, which Parquet cannot hold, is written as text', async () => {
  const job = jobOf({ sql: "SELECT ts - TIMESTAMP '2025-08-27 12:00:10' AS n FROM events" });
  await job.add(minutes(0)).run();
  expect(await countsIn(job)).toEqual(['-00:00:10']);
});
