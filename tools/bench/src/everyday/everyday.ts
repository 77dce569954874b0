// Ordinary jobs on wide events, each beside DuckDB's batch query for the same answer.

import { mkdir, readdir, readFile, rm } from 'node:fs/promises';
import { join } from 'node:path';
import { install } from '../engines/index.ts';
import type { Measurement } from '../measure.ts';
import type { Options } from '../options.ts';
import { counted, medianSeconds, peakMegabytes, reportTarget, rounded } from '../report.ts';
import { BatchAnswer, runBatch } from './batch.ts';
import { prepareViews } from './input.ts';
import type { JobRun, RunJob } from './job-run.ts';
import type { Job } from './jobs.ts';
import { runOnFlink, runOnSpark } from './peers.ts';
import { runEmbedded, runOnRedis } from './tidemark.ts';

/** The part of `--events` that the jobs take. */
export const EVERYDAY_SHARE = 0.2;
const RUNNERS: Record<string, RunJob> = {
  duckdb: runBatch,
  embedded: runEmbedded,
  redis: runOnRedis,
  spark: runOnSpark,
  flink: runOnFlink,
};
const PEERS = ['spark', 'flink'];
const SPEED_TARGETS = { embedded: { mean: 0.7, least: 0.3 }, redis: { mean: 0.3, least: 0.15 } };
const TIMES_THE_PEERS = 3;
const MAX_MEGABYTES = 400;

interface InputSize {
  events: number;
  files?: number;
  filesPerBatch?: number;
}

type Runs = Map<string, Measurement[]>;

/** So that no engine pays for reading the disk. */
async function cacheFiles(folder: string): Promise<void> {
  for (const name of await readdir(folder)) await readFile(join(folder, name));
}

/** Runs a job on these engines in turns, and checks every result. A JVM takes long, so it runs once. */
export async function runJob(job: Job, engines: readonly string[], size: InputSize, options: Options): Promise<Runs> {
  const input = await prepareViews(options.root, size.events, job.format ?? 'jsonl', size.files);
  const answer = await BatchAnswer.compute(job, input);
  const directory = join(options.root, 'everyday', job.name);
  const run: JobRun = {
    job,
    input,
    directory,
    columns: answer.columns,
    isWide: options.everyday.isWide,
    filesPerBatch: size.filesPerBatch,
  };
  const runs: Runs = new Map();
  for (let round = 0; round < options.runs; round++) {
    for (const engine of engines.filter((name) => round === 0 || !PEERS.includes(name))) {
      await rm(directory, { recursive: true, force: true });
      await mkdir(directory, { recursive: true });
      await cacheFiles(join(input, job.format ?? 'jsonl'));
      const measured = await RUNNERS[engine](run);
      if (!measured) continue;
      runs.set(engine, [...(runs.get(engine) ?? []), measured]);
      const used = `${rounded(measured.seconds)} s, ${rounded(measured.cpuSeconds)} CPU s, ${Math.round(measured.peakMegabytes)} MB`;
      console.log(`${job.name}  ${engine}  ${used}; ${counted(await answer.check(engine, run))} rows agree`);
    }
  }
  answer.close();
  return runs;
}

/** How many times faster the engine is than the fastest of the others. NaN if either side did not run. */
function compareSpeed(runs: Runs, engine: string, others: readonly string[]): number {
  const seconds = others.flatMap((other) => (runs.has(other) ? [medianSeconds(runs.get(other) ?? [])] : []));
  return seconds.length > 0 ? Math.min(...seconds) / medianSeconds(runs.get(engine) ?? []) : Number.NaN;
}

function reportTargets(results: ReadonlyMap<string, Runs>): void {
  const listBy = (figure: (runs: Runs) => number): [string, number][] =>
    [...results]
      .map(([name, runs]): [string, number] => [name, figure(runs)])
      .filter(([, value]) => Number.isFinite(value))
      .sort((a, b) => a[1] - b[1]);
  for (const [engine, { mean, least }] of Object.entries(SPEED_TARGETS)) {
    const ratios = listBy((runs) => compareSpeed(runs, engine, ['duckdb']));
    if (ratios.length === 0) continue;
    const found = Math.exp(ratios.reduce((sum, [, ratio]) => sum + Math.log(ratio), 0) / ratios.length);
    reportTarget(`${engine} is ${rounded(found)} times DuckDB in the mean`, `${mean} or more`, found >= mean);
    const [[name, worst]] = ratios;
    reportTarget(
      `${engine} is ${rounded(worst)} times DuckDB at worst, on ${name}`,
      `${least} or more`,
      worst >= least,
    );
  }
  for (const [name, ratio] of listBy((runs) => compareSpeed(runs, 'embedded', PEERS)).slice(0, 1)) {
    const measured = `embedded is ${rounded(ratio)} times the faster peer at worst, on ${name}`;
    reportTarget(measured, `${TIMES_THE_PEERS} or more`, ratio >= TIMES_THE_PEERS);
  }
  for (const [name, size] of listBy((runs) => peakMegabytes(runs.get('embedded') ?? [])).slice(-1))
    reportTarget(`embedded takes ${size} MB at most, on ${name}`, `${MAX_MEGABYTES} or less`, size <= MAX_MEGABYTES);
}

export async function benchEveryday(options: Options): Promise<void> {
  install(options.engines);
  const engines = Object.keys(RUNNERS).filter((name) => options.engines.some((engine) => engine.name === name));
  const results = new Map<string, Runs>();
  for (const job of options.everyday.jobs)
    results.set(job.name, await runJob(job, engines, { events: options.events * EVERYDAY_SHARE }, options));
  const describe = (runs: Runs): object => {
    const figures = {
      ...Object.fromEntries([...runs].map(([engine, some]) => [`${engine} s`, medianSeconds(some)])),
      'embedded ÷': compareSpeed(runs, 'embedded', ['duckdb']),
      'redis ÷': compareSpeed(runs, 'redis', ['duckdb']),
      'peers ×': compareSpeed(runs, 'embedded', PEERS),
      MB: peakMegabytes(runs.get('embedded') ?? []),
    };
    const known = Object.entries(figures).filter(([, value]) => Number.isFinite(value));
    return Object.fromEntries(known.map(([name, value]) => [name, rounded(value)]));
  };
  console.table(Object.fromEntries([...results].map(([name, runs]) => [name, describe(runs)])));
  reportTargets(results);
}
