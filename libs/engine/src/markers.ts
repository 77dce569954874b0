// Which watermarks matter to the queries.

import type { PipelinePlan } from '@tidemark/sql';
import type { HighWaterMarks } from './coordinator.ts';
import { atLeastStored, latestEventMicros, MARKED_KEY } from './coordinator.ts';
import { countsKeptFrom } from './operators/blocklist/blocked-keys.ts';
import { earliestOnTime, sealingWindowOf, windowEndOf, windowStartOf } from './time/windows.ts';

/** The end of the last window that holds an event. */
export function drainedWatermarkOf({ queries }: PipelinePlan, highWater: HighWaterMarks): number | undefined {
  const latest = latestEventMicros(highWater);
  const windows = latest === undefined ? [] : queries.flatMap((query) => sealingWindowOf(query) ?? []);
  return atLeastStored(
    Math.max(...windows.map((window) => windowEndOf(window, windowStartOf(window, latest ?? 0)))),
    highWater,
  );
}

/** Whether a marker for this watermark could change an outcome. */
export function needsMarker(
  { pipeline, queries }: PipelinePlan,
  watermarkMicros: number,
  highWater: HighWaterMarks,
): boolean {
  const rule = pipeline.time?.late ?? 'window';
  const marked = highWater.get(MARKED_KEY) ?? null;
  if (watermarkMicros <= (marked ?? Number.NEGATIVE_INFINITY)) return false;
  const { dedupe, blocklist } = pipeline;
  if (dedupe?.withinMs !== undefined || queries.some(({ window }) => window?.type === 'session')) return true;
  if (
    blocklist &&
    countsKeptFrom(blocklist, watermarkMicros) > countsKeptFrom(blocklist, marked ?? Number.NEGATIVE_INFINITY)
  )
    return true;
  return queries.some((query) => earliestOnTime(query, rule, watermarkMicros) > earliestOnTime(query, rule, marked));
}
