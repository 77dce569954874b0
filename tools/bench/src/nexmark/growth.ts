// An interval join over some time and over ten times as long: its state expires, so memory must not grow with the input.

import { join } from 'node:path';
import type { Options } from '../options.ts';
import { counted } from '../report.ts';
import { GROWTH_FACTOR, reportGrowth } from '../scale.ts';
import { Answer } from './answer.ts';
import { chooseSize, prepareNexmarkInput, type Size } from './input.ts';
import { INTERVAL_JOIN as query } from './queries/joins.ts';
import type { Runner } from './runner.ts';
import { chooseTidemarkRunners } from './tidemark.ts';
import { timeJob } from './timed-job.ts';

/** Of Nexmark's events. At the default size that is five times the join's bound, so its state has stopped growing. */
const SMALL_SHARE = 0.5;

async function runOn(root: string, runner: Runner, size: Size): Promise<{ seconds: number; peakMegabytes: number }> {
  const input = await prepareNexmarkInput(root, size);
  const answer = await Answer.compute(query, input);
  const job = { query, input, directory: join(root, `nexmark-${query.name}-${runner.name}`) };
  const { workSeconds, used } = await timeJob(runner, job, answer).finally(() => answer.close());
  return { seconds: workSeconds, peakMegabytes: used?.peakMegabytes ?? Number.NaN };
}

export async function benchJoinGrowth({ root, engines, nexmark }: Options): Promise<void> {
  const size = chooseSize(nexmark.events * SMALL_SHARE);
  for (const runner of chooseTidemarkRunners(engines)) {
    const events = counted(size.files * size.eventsPerFile);
    console.log(`\njoin-growth, ${runner.name}: ${events} events and ${GROWTH_FACTOR} times as many, without start-up`);
    const small = await runOn(root, runner, size);
    const large = await runOn(root, runner, { ...size, files: size.files * GROWTH_FACTOR });
    reportGrowth(small, large);
  }
}
