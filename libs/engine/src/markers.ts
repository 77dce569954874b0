// Which watermarks matter to the queries.

import type { PipelinePlan } from '@tidemark/sql';
import type { Peaks } from './coordinator.ts';
import { atLeastStored, latestEventMicros, MARKED_PEAK } from './coordinator.ts';
import { countsKeptFrom } from './operators/blocklist/blocked-keys.ts';
import { earliestOnTime, sealingWindowOf, windowEndOf, windowStartOf } from './time/windows.ts';

/** The end of the last window that holds an event. */
export function drainedWatermarkOf({ queries }: PipelinePlan, peaks: Peaks): number | undefined {
  const latest = latestEventMicros(peaks);
  const windows = latest === undefined ? [] : queries.flatMap((query) => sealingWindowOf(query) ?? []);
  return atLeastStored(
    Math.max(...windows.map((window) => windowEndOf(window, windowStartOf(window, latest ?? 0)))),
    peaks,
  );
}

/** Whether a marker for this watermark could change an outcome. */
export function needsMarker({ pipeline, queries }: PipelinePlan, watermarkMicros: number, peaks: Peaks): boolean {
  const rule = pipeline.time?.late ?? 'window';
  const marked = peaks.get(MARKED_PEAK) ?? null;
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
