// Measures what each role spends on an event with 1, 2, 4 and 8 workers, and the ceiling that follows.

import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { clickLine } from '../http-client.ts';
import type { Options } from '../options.ts';
import { counted, rounded } from '../report.ts';
import { clicks } from '../workloads/clicks.ts';
import { prepareInput } from '../workloads/input.ts';
import { findCeilings } from './ceiling.ts';
import { describePipeline, SIZING_JOBS, type SizingJob } from './jobs.ts';
import { MeteredCluster, type Role, type Usage, usageBy } from './metered-cluster.ts';
import { ResultTally } from './result-tally.ts';

const WORKER_COUNTS = [1, 2, 4, 8];
const REQUEST_EVENTS = 10_000;
const LABELS: Record<Exclude<keyof Usage, 'redisBytes'>, string> = {
  gateway: 'Gateway',
  worker: 'Workers, together',
  sealer: 'Sealer',
  sink: 'Sink',
  redisMain: "Redis's main thread",
  redisBackground: "Redis's background",
};

interface Costs {
  /** For one event. */
  event: Usage;
  /** For one second without events. */
  idle: Usage;
}

/** The requests of a pass over the clicks that is moved to another year. The last closes its windows. */
function listRequests(lines: readonly string[], year: number): Buffer[] {
  const bodies = Array.from({ length: Math.ceil(lines.length / REQUEST_EVENTS) }, (_, index) =>
    lines.slice(index * REQUEST_EVENTS, (index + 1) * REQUEST_EVENTS).join('\n'),
  );
  const closing = clickLine(0, 0, `${year}-12-31T00:00:00.000Z`);
  return [...bodies.map((body) => body.replaceAll('"2025-', `"${year}-`)), closing].map((body) => Buffer.from(body));
}

async function readClicks(root: string, wanted: number): Promise<string[]> {
  const { files, events } = await prepareInput(root, clicks, wanted);
  const texts = await Promise.all(files.map((file) => readFile(file, 'latin1')));
  return texts.flatMap((text) => text.trimEnd().split('\n')).slice(0, events);
}

/** The first pass warms the processes up, so that compiling their code is left out as far as may be. */
function measureCosts(directory: string, job: SizingJob, passes: readonly Buffer[][], workers: number): Promise<Costs> {
  const roles: Role[] = ['gateway', 'sealer', 'sink', ...Array<Role>(workers).fill('worker')];
  return MeteredCluster.during(directory, { roles, pipeline: describePipeline(job) }, async (cluster) => {
    const tally = new ResultTally(join(directory, 'output', `${job.counted}.jsonl`), job);
    let sent = 0;
    const send = async (requests: readonly Buffer[]): Promise<void> => {
      for (const body of requests) sent += await cluster.client.post(body);
      await tally.untilCounted(sent);
    };
    await send(passes[0]);
    const sentBefore = sent;
    const { busy, idle } = await cluster.costOf(() => send(passes[1]));
    return { event: usageBy((meter) => busy[meter] / (sent - sentBefore)), idle };
  });
}

function report(costs: readonly Costs[]): void {
  const rowOf = (figureOf: (some: Costs) => number): object =>
    Object.fromEntries(costs.map((some, index) => [`workers: ${WORKER_COUNTS[index]}`, rounded(figureOf(some))]));
  const meters = Object.keys(LABELS) as (keyof typeof LABELS)[];
  console.table({
    ...Object.fromEntries(meters.map((meter) => [LABELS[meter], rowOf(({ event }) => event[meter] * 1e6)])),
    'Bytes through Redis for an event': rowOf(({ event }) => event.redisBytes),
    'Cores of all when idle': rowOf(({ idle }) => meters.reduce((sum, meter) => sum + idle[meter], 0)),
  });
  const ceilings = findCeilings(costs.map(({ event }) => event)).map(({ role, eventsPerSecond }) =>
    Number.isFinite(eventsPerSecond)
      ? `${role} at ${rounded(eventsPerSecond / 1e6)}M`
      : `${role} at more than was measurable`,
  );
  console.log(`Events a second that fill a core: ${ceilings.join(', ')}.`);
}

export async function benchSizing({ root, events }: Options): Promise<void> {
  for (const job of SIZING_JOBS) {
    const lines = await readClicks(root, events * job.share);
    const passes = [2023, 2024].map((year) => listRequests(lines, year));
    console.log(`\nsizing: ${job.title}. CPU seconds for a million events, measured on ${counted(lines.length)}`);
    const costs: Costs[] = [];
    for (const workers of WORKER_COUNTS) costs.push(await measureCosts(join(root, 'sizing'), job, passes, workers));
    report(costs);
  }
}
