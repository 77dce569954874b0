// One workload on every engine, and Tidemark's targets against the others.

import { install } from './engines/index.ts';
import { median } from './measure.ts';
import type { Options } from './options.ts';
import { counted, reportTarget, rounded } from './report.ts';
import { runInTurns, type TimedRun } from './timed-run.ts';
import { prepareInput } from './workloads/input.ts';
import type { Workload } from './workloads/workload.ts';

/** The rate of `ours` must be so many times that of the fastest of `peers`. */
interface SpeedTarget {
  ours: string;
  peers: string[];
  times: number;
  /** Default: the warmed-up rate. */
  isWholeProcess?: true;
}

const TWICE_THE_FASTER = [{ ours: 'embedded', peers: ['spark', 'flink'], times: 2 }];
const SPEED_TARGETS: Record<string, SpeedTarget[]> = {
  clicks: [
    { ours: 'embedded', peers: ['spark'], times: 5 },
    { ours: 'embedded', peers: ['flink'], times: 3 },
    { ours: 'embedded', peers: ['duckdb'], times: 1, isWholeProcess: true },
    { ours: 'redis', peers: ['duckdb'], times: 0.35, isWholeProcess: true },
    { ours: 'redis', peers: ['spark'], times: 2 },
    { ours: 'redis', peers: ['plain'], times: 2 },
  ],
  'hot-items': TWICE_THE_FASTER,
  sessions: TWICE_THE_FASTER,
  groups: TWICE_THE_FASTER,
};
const MAX_SHARE_OF_SPARKS_MEMORY = 0.25;

type Figure = 'seconds' | 'warmRate' | 'cpuSeconds' | 'peakMegabytes';
/** NaN for an engine that did not run. */
type MedianOf = (engine: string, figure: Figure) => number;

function describe({ seconds, warmRate, cpuSeconds, peakMegabytes }: TimedRun): string {
  const used = `${rounded(cpuSeconds)} CPU s, ${Math.round(peakMegabytes)} MB`;
  return `${rounded(seconds)} s, ${rounded(warmRate / 1e6)}M events/s warmed up, ${used}`;
}

function reportMedians(engines: readonly string[], medianOf: MedianOf): void {
  const rowOf = (name: string): object => ({
    'whole s': rounded(medianOf(name, 'seconds')),
    'warm M events/s': rounded(medianOf(name, 'warmRate') / 1e6),
    'CPU s': rounded(medianOf(name, 'cpuSeconds')),
    'peak MB': Math.round(medianOf(name, 'peakMegabytes')),
    ...(engines.includes('embedded') && {
      'embedded ×, whole': rounded(medianOf(name, 'seconds') / medianOf('embedded', 'seconds')),
      'embedded ×, warm': rounded(medianOf('embedded', 'warmRate') / medianOf(name, 'warmRate')),
    }),
  });
  console.table(Object.fromEntries(engines.map((name) => [name, rowOf(name)])));
}

/** A target is left out if one of its engines was. */
function reportTargets({ name }: Workload, medianOf: MedianOf): void {
  for (const { ours, peers, times, isWholeProcess } of SPEED_TARGETS[name] ?? []) {
    const findRate = (engine: string): number =>
      isWholeProcess ? 1 / medianOf(engine, 'seconds') : medianOf(engine, 'warmRate');
    const ratio = findRate(ours) / Math.max(...peers.map(findRate));
    if (Number.isNaN(ratio)) continue;
    const against = peers.length > 1 ? `the faster of ${peers.join(' and ')}` : peers[0];
    reportTarget(`${name}: ${ours} is ${rounded(ratio)} times ${against}`, `${times} or more`, ratio >= times);
  }
  const share = medianOf('embedded', 'peakMegabytes') / medianOf('spark', 'peakMegabytes');
  if (name !== 'clicks' || Number.isNaN(share)) return;
  reportTarget(
    `${name}: embedded takes ${rounded(share)} of spark's memory`,
    `${MAX_SHARE_OF_SPARKS_MEMORY} or less`,
    share <= MAX_SHARE_OF_SPARKS_MEMORY,
  );
}

export async function compare(workload: Workload, options: Options): Promise<void> {
  const engines = options.engines.filter(({ workloads }) => workloads?.includes(workload.name) ?? true);
  if (engines.length === 0) return;
  install(engines);
  const input = await prepareInput(options.root, workload, options.events * workload.share);
  console.log(`\n${workload.name}: ${workload.title}; ${counted(input.events)} events in ${input.directory}`);
  const runs = await runInTurns(engines, input, options.runs, describe);
  const medianOf: MedianOf = (engine, figure) => median((runs.get(engine) ?? []).map((run) => run[figure]));
  reportMedians([...runs.keys()], medianOf);
  reportTargets(workload, medianOf);
}
