import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, expect, test } from 'vitest';
import { BatchAnswer } from '../src/everyday/batch.ts';
import { prepareViews } from '../src/everyday/input.ts';
import { JOBS } from '../src/everyday/jobs.ts';
import { runEmbedded } from '../src/everyday/tidemark.ts';

const root = mkdtempSync(join(tmpdir(), 'tidemark-bench-test-'));
afterAll(() => rmSync(root, { recursive: true }));

const findJob = (name) => JOBS.find((job) => job.name === name);

async function runAndCheck(job, sql = job.tidemark) {
  const input = await prepareViews(root, 4000, job.format ?? 'jsonl', 2);
  const directory = mkdtempSync(join(root, 'run-'));
  const answer = await BatchAnswer.compute(job, input);
  const run = { job: { ...job, tidemark: sql }, input, directory, columns: answer.columns };
  await runEmbedded(run);
  return answer.check('embedded', run).finally(() => answer.close());
}

test.each(['csv', 'dedupe', 'lookup'])('Tidemark agrees with DuckDB on the everyday job %s', async (name) => {
  expect(await runAndCheck(findJob(name))).toBeGreaterThan(10);
});

test.each([
  ['views', 'count(*)', 'count(*) + 1', 'lacks the row'],
  ['quantile', '0.95', '0.5', 'has an estimate beyond its error'],
])('the check of %s refuses a wrong answer', async (name, right, wrong, fault) => {
  const job = findJob(name);
  await expect(runAndCheck(job, job.tidemark.replace(right, wrong))).rejects.toThrow(fault);
});
