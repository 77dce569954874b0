// Nexmark's queries, one at a time, on Tidemark and Flink.

import { rm } from 'node:fs/promises';
import { join } from 'node:path';
import { flink } from '../engines/flink.ts';
import { install } from '../engines/index.ts';
import type { Options } from '../options.ts';
import { counted, rounded } from '../report.ts';
import { Answer } from './answer.ts';
import { startFlink } from './flink.ts';
import { chooseSize, type NexmarkInput, prepareNexmarkInput } from './input.ts';
import type { Query } from './queries/query.ts';
import { reportNexmark, type Timings } from './report.ts';
import type { Runner } from './runner.ts';
import { chooseTidemarkRunners } from './tidemark.ts';
import { emptyFolder, type Timing, timeJob } from './timed-job.ts';

const WARM_UP_SHARE = 0.1;

interface Contest {
  root: string;
  runners: Runner[];
  runs: number;
  input: NexmarkInput;
  warmUpInput: NexmarkInput;
}

function describeTiming({ workSeconds, startSeconds, used }: Timing): string {
  const cost = used ? `, ${rounded(used.cpuSeconds)} CPU s, ${Math.round(used.peakMegabytes)} MB` : '';
  return `${rounded(workSeconds)} s after a start of ${rounded(startSeconds)} s${cost}`;
}

/** The engines take turns, so that a slow spell of the machine falls on all of them. */
async function timeQuery(query: Query, { root, runners, runs, input, warmUpInput }: Contest): Promise<Timings> {
  console.log(`${query.name}: ${query.title}`);
  const answer = await Answer.compute(query, input);
  const timings: Timings = new Map(runners.map(({ name }) => [name, []]));
  for (let round = 0; round < runs; round++) {
    for (const runner of runners.filter(({ name }) => timings.has(name))) {
      const directory = join(root, `nexmark-${query.name}-${runner.name}`);
      try {
        await emptyFolder(directory);
        if (round === 0) await runner.warmUp?.({ query, input: warmUpInput, directory });
        const timing = await timeJob(runner, { query, input, directory }, answer);
        timings.get(runner.name)?.push(timing);
        console.log(`  ${runner.name.padEnd(8)}  ${describeTiming(timing)}; ${counted(answer.rows)} rows agree`);
      } catch (error) {
        // The other queries are still worth having.
        console.error(`FAILED  ${query.name} on ${runner.name}: ${error instanceof Error ? error.message : error}`);
        timings.delete(runner.name);
        process.exitCode = 1;
      }
    }
  }
  answer.close();
  return timings;
}

export async function benchNexmark({ root, engines, nexmark: { events, runs, queries } }: Options): Promise<void> {
  const runners = chooseTidemarkRunners(engines);
  if (runners.length === 0 && !engines.includes(flink)) return;
  const input = await prepareNexmarkInput(root, chooseSize(events));
  const warmUpInput = await prepareNexmarkInput(root, chooseSize(events * WARM_UP_SHARE));
  console.log(`\nnexmark: ${counted(input.events)} events in ${input.directory}`);
  const scratch = join(root, 'nexmark-jvm');
  if (engines.includes(flink)) {
    install([flink]);
    const runner = await startFlink(scratch);
    console.log(`Flink's JVM started in ${rounded(runner.startSeconds)} s, which no figure below includes.`);
    runners.push(runner);
  }
  const results = new Map<Query, Timings>();
  try {
    for (const query of queries)
      results.set(query, await timeQuery(query, { root, runners, runs, input, warmUpInput }));
  } finally {
    for (const runner of runners) await runner.stop?.();
    await rm(scratch, { recursive: true, force: true });
  }
  reportNexmark(
    results,
    runners.map(({ name }) => name),
  );
}
