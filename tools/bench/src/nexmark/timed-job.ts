// One query on one engine. Its times are the kernel's, on its files, so no engine reports on itself.

import { statSync, utimesSync } from 'node:fs';
import { mkdir, rm } from 'node:fs/promises';
import { join } from 'node:path';
import { resultFiles } from '../agreement.ts';
import type { Answer } from './answer.ts';
import { listFiles } from './input.ts';
import type { Job, JobRun, Runner } from './runner.ts';

export interface Timing extends Pick<JobRun, 'used'> {
  /** From the spawn or the submission until the first read of an event. */
  startSeconds: number;
  /** From that read until the last result is in place. */
  workSeconds: number;
}

export async function emptyFolder(directory: string): Promise<void> {
  await rm(directory, { recursive: true, force: true });
  await mkdir(directory, { recursive: true });
}

/** Throws if the result is wrong, and leaves the job's folder to look into. */
export async function timeJob(runner: Runner, job: Job, answer: Answer): Promise<Timing> {
  await emptyFolder(job.directory);
  const files = job.query.streams.flatMap((stream) => listFiles(job.input, stream));
  // Linux stamps a file's first read after this.
  for (const file of files) utimesSync(file, 0, statSync(file).mtime);
  const { startedAtMs, used } = await runner.run(job);
  const firstReadMs = Math.min(...files.map((file) => statSync(file).atimeMs).filter((timeMs) => timeMs > 0));
  const output = join(job.directory, 'output');
  await answer.check(runner.name, output);
  if (firstReadMs === Infinity)
    throw new Error(`Reads of ${files[0]} leave no access time. Give a --dir that is not mounted with noatime.`);
  // The change time, since a file is in place only once it is renamed.
  const finishedAtMs = Math.max(...resultFiles(output).map((file) => statSync(file).ctimeMs));
  await rm(job.directory, { recursive: true });
  return {
    startSeconds: (firstReadMs - startedAtMs) / 1000,
    workSeconds: (finishedAtMs - firstReadMs) / 1000,
    used,
  };
}
