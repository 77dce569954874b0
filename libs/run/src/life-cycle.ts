// The life of a run, on either store: it checks, serves, takes input until that ends, finishes, and says how it went.

import { isPaused } from '@tidemark/catalog';
import { RunError } from '@tidemark/common';
import { untilAborted } from '@tidemark/concurrency';
import type { HighWaterMarks, PartitionProgress } from '@tidemark/engine';
import { findDrainingWatermarks, isGrouped, latestEventMicros, readStreamWatermark } from '@tidemark/engine';
import { exportTables, readOpenWindows, replayLetters } from '@tidemark/inspection';
import type { PipelinePlan } from '@tidemark/sql';
import { isKeyed, listSelects } from '@tidemark/sql';
import type { Store } from '@tidemark/store';
import { viewHighWater } from '@tidemark/store';
import type { RunOptions, RunOutcome, RunStatus } from './run-options.ts';
import type { ServedPipeline } from './served.ts';

/** What differs between the stores. */
export interface Runner {
  readonly served: ServedPipeline;
  status(): RunStatus;
  /** Keeps the other roles going during `work`, which is told to stop if one of them fails. */
  whileServing(work: (stop: AbortSignal) => Promise<void>): Promise<void>;
  /** Returns when the sources have ended, or `stop` aborts. */
  readSources(stop: AbortSignal): Promise<void>;
  /** Turns all input into results, drains if that was asked for, flushes the sinks, and then calls `conclude`. */
  finish(conclude: () => Promise<void>): Promise<void>;
}

/** A run that is to end by itself would wait for ever. */
export async function checkNotPaused(store: Store, { until, log }: RunOptions): Promise<void> {
  if (!(await isPaused(store))) return;
  const remedy = 'Resume it with POST /v1/pipelines/NAME/resume.';
  if (until === 'follow') log.warn(`The pipeline is paused. ${remedy}`);
  else throw new RunError('the pipeline is paused.', `Run it without --${until}. ${remedy}`);
}

async function countOpenWindows(plan: PipelinePlan, store: Store): Promise<number> {
  const appending = listSelects(plan)
    .filter(isGrouped)
    .filter(({ mode }) => mode === 'append');
  return Math.max(
    0,
    ...(await Promise.all(appending.map(async (query) => (await readOpenWindows(store, query)).count))),
  );
}

export async function runToEnd(runner: Runner, options: RunOptions): Promise<RunOutcome> {
  const { sources, until, replay, outDirectory, onStart, onStopping } = options;
  const { plan, store, pushIngestors } = runner.served;
  await onStart?.(() => runner.status(), runner.served);
  await runner.whileServing(async (stop) => {
    try {
      if (replay) await replayLetters(store, pushIngestors);
      if (sources.size > 0) await runner.readSources(stop);
      else if (until === 'follow') await untilAborted(stop);
    } finally {
      await onStopping?.();
    }
  });
  await runner.finish(async () => {
    if (outDirectory !== undefined) await exportTables(plan, store, outDirectory);
  });
  const hasWaitingRows = hasRowsWaiting(plan, await store.progress(), await store.record({}));
  return { ...runner.status(), openWindows: await countOpenWindows(plan, store), hasWaitingRows };
}

/** Whether draining would move a watermark that a join or OVER waits for. */
function hasRowsWaiting(
  plan: PipelinePlan,
  partitions: readonly PartitionProgress[],
  highWater: HighWaterMarks,
): boolean {
  const latest = new Map(plan.streams.map(({ name }) => [name, latestEventMicros(viewHighWater(highWater, name))]));
  const isBehind = ([stream, micros]: [string, number]): boolean =>
    (readStreamWatermark(partitions[0], stream) ?? Number.NEGATIVE_INFINITY) < micros;
  return (
    plan.operators.some((one) => isKeyed(one) && one.type !== 'unbounded-join') &&
    [...findDrainingWatermarks(plan, latest)].some(isBehind)
  );
}
