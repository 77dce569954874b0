import { median } from '../measure.ts';
import { rounded } from '../report.ts';
import type { Query } from './queries/query.ts';
import type { Timing } from './timed-job.ts';

/** Each engine's runs of one query. An engine that failed is absent. */
export type Timings = Map<string, Timing[]>;
type Figure = (timing: Timing) => number;

const PEER = 'flink';
const WORK: Figure = ({ workSeconds }) => workSeconds;
const START: Figure = ({ startSeconds }) => startSeconds;
const WHOLE: Figure = ({ startSeconds, workSeconds }) => startSeconds + workSeconds;

/** NaN for an engine that failed or did not run. */
const takeMedian = (timings: Timings, engine: string, figure: Figure): number =>
  median((timings.get(engine) ?? []).map(figure));
const compareWithPeer = (timings: Timings, engine: string, figure: Figure): number =>
  takeMedian(timings, PEER, figure) / takeMedian(timings, engine, figure);

export function geometricMean(values: readonly number[]): number {
  return Math.exp(values.reduce((sum, value) => sum + Math.log(value), 0) / values.length);
}

export function reportNexmark(results: Map<Query, Timings>, engines: readonly string[]): void {
  const ours = engines.includes(PEER) ? engines.filter((engine) => engine !== PEER) : [];
  const makeRow = (timings: Timings): object =>
    Object.fromEntries([
      ...engines.map((engine) => [`${engine} s`, rounded(takeMedian(timings, engine, WORK))]),
      ...ours.map((engine) => [`${engine} ×`, rounded(compareWithPeer(timings, engine, WORK))]),
      ...engines.map((engine) => [`${engine} start s`, rounded(takeMedian(timings, engine, START))]),
    ]);
  console.log("\nSeconds from the first read to the last result. A ratio is Flink's time over Tidemark's.");
  console.table(Object.fromEntries([...results].map(([{ name }, timings]) => [name, makeRow(timings)])));
  for (const engine of ours) {
    const finished = [...results.values()].filter((timings) => timings.has(engine) && timings.has(PEER));
    const average = (figure: Figure): number =>
      rounded(geometricMean(finished.map((timings) => compareWithPeer(timings, engine, figure))));
    console.log(
      `${engine} is ${average(WORK)} times Flink, and ${average(WHOLE)} with each job's start: ` +
        `geometric means of ${finished.length} of ${results.size} queries`,
    );
  }
  for (const { name, note } of results.keys()) if (note) console.log(`${name} ${note}.`);
}
