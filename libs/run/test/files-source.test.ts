import { appendFileSync, renameSync, symlinkSync, utimesSync } from 'node:fs';
import { gzipSync } from 'node:zlib';
import { toLines } from '@tidemark/testing';
import { expect, test } from 'vitest';
import { Job } from './job.ts';

const newJob = () => new Job({ schema: { n: 'long' }, queries: { q: 'SELECT n FROM events' } });
const numbers = (...values) => toLines(values.map((n) => ({ n })));
const runOf = async (job, ...args) => (await job.run(...args)).map(({ n }) => n);

test('files are read once, in natural order, and hidden or unfinished ones are skipped', async () => {
  const job = newJob();
  const names = ['part-2', 'part-10', 'sub/part-1', '.hidden', '_SUCCESS', 'part-3.tmp', '_temporary/part-4'];
  for (const [n, name] of names.entries()) job.write(`input/${name}`, numbers(n));
  expect(await runOf(job)).toEqual([0, 1, 2]);
  utimesSync(job.path('input/part-2'), 1, 1);
  job.write('input/part-1', gzipSync(numbers(7)));
  expect(await runOf(job)).toEqual([7]);
});

test('a file that grows gives its new lines, even one that was cut short', async () => {
  const job = newJob();
  job.write('input/log', '{"n":1}\n{"n":2');
  expect(await runOf(job)).toEqual([1]);
  appendFileSync(job.path('input/log'), '2}\n{"n":3}\n');
  expect(await runOf(job)).toEqual([22, 3]);
});

test('a file that is replaced is read anew, with a warning', async () => {
  const job = newJob();
  job.write('input/export', numbers(1, 2));
  await job.run();
  job.write('input/export', numbers(3, 4, 5));
  expect(await runOf(job)).toEqual([3, 4, 5]);
  expect(job.warnings).toEqual([expect.stringContaining('input/export was replaced')]);
});

test('a file that is away for a while is not read twice', async () => {
  const job = newJob().add(numbers(1));
  await job.run();
  job.remove('input/1.jsonl');
  await job.run();
  job.write('input/1.jsonl', numbers(1));
  expect(await runOf(job)).toEqual([]);
});

test('a damaged file is reported, and does not hold up the next', async () => {
  const job = newJob().add(gzipSync(numbers(1)).subarray(0, 12), numbers(2));
  expect(await runOf(job)).toEqual([2]);
  expect(job.outcome.summary.rejected).toBe(1);
});

test('a watched directory may come later, and its files are taken as they arrive', async () => {
  const job = newJob();
  job.remove('input');
  await expect(job.run()).rejects.toThrow('does not exist');
  const stop = job.follow();
  await expect.poll(() => job.warnings).toEqual([expect.stringContaining('waiting for it')]);
  for (const count of [1, 2]) {
    job.add(numbers(count));
    await expect.poll(() => job.consoleRows()).toHaveLength(count);
  }
  expect(await stop()).toEqual([{ n: 1 }, { n: 2 }]);
});

test('a run that stops within a batch is resumed there, under the same watermark', async () => {
  const job = new Job({
    source: { type: 'files', path: 'input' },
    schema: { ts: 'timestamp' },
    time: { column: 'ts' },
    queries: { q: 'SELECT window_start, count(*) AS n FROM tumble(events, INTERVAL 1 SECOND) GROUP BY ALL' },
  });
  job.add('{"ts":2000}\n'.repeat(1_000_000), [{ ts: 1000 }]);
  const controller = new AbortController();
  let status;
  const now = () => {
    if (status?.().summary.events > 0) controller.abort();
    return Date.now();
  };
  await job.run('drain', {
    now,
    signal: controller.signal,
    onStart: (given) => {
      status = given;
    },
  });
  expect(job.outcome.summary.events).toBeLessThan(1_000_000);

  const { q, summary } = await job.add([{ ts: 1000 }]).tables('drain');
  expect([q.map(({ n }) => n), summary.late.q]).toEqual([[1, 1_000_000], 1]);
});

test('a renamed file is not read again, though a copy is', async () => {
  const job = newJob();
  job.write('input/log', numbers(1));
  await job.run();
  renameSync(job.path('input/log'), job.path('input/log.1'));
  job.write('input/log', numbers(2));
  job.write('input/copy', numbers(1));
  expect(await runOf(job)).toEqual([1, 2]);
  expect(await runOf(job)).toEqual([]);
});

test('linked folders are read, each once', async () => {
  const job = newJob();
  job.write('elsewhere/a', numbers(1));
  symlinkSync(job.path('elsewhere'), job.path('input/link'));
  symlinkSync(job.path('input'), job.path('elsewhere/loop'));
  expect(await runOf(job)).toEqual([1]);
});
