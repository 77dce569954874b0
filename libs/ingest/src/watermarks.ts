import {
  type Clock,
  drainedWatermarkOf,
  heardClock,
  MARKED_PEAK,
  needsMarker,
  type Peaks,
  WATERMARK_PEAK,
  watermarkOf,
} from '@tidemark/engine';
import type { PipelinePlan } from '@tidemark/sql';
import type { EventLog } from '@tidemark/store';

export const SPLITS = {
  /** Files, `--input` and stdin all stand in for each other, so they are one split. */
  source: 'source',
  http: 'http',
  /** Dead letters that are read again. It never settles, so it never holds the watermark. */
  replay: 'replay',
} as const;

/** Runs one write to the log. A run uses it to take turns with the other roles, or to wait for room. */
export type Turn = <T>(write: () => Promise<T>, endsBatch: boolean) => Promise<T>;

/**
 * Stores the watermark, and sends its marker if that could change an outcome. The data that justified it is in every
 * partition by now, since a split's peaks are recorded only after its appends.
 */
export async function moveWatermark(
  plan: PipelinePlan,
  log: EventLog,
  peaks: Peaks,
  micros: number | undefined,
): Promise<void> {
  if (micros === undefined) return;
  if (micros !== peaks.get(WATERMARK_PEAK))
    await log.record({ peaks: new Map([[WATERMARK_PEAK, micros]]), basis: peaks });
  if (!needsMarker(plan, micros, peaks)) return;
  await log.mark(micros, peaks);
  await log.record({ peaks: new Map([[MARKED_PEAK, micros]]), basis: peaks });
}

/** Seals every window that holds an event. */
export async function drain(plan: PipelinePlan, log: EventLog): Promise<void> {
  const peaks = await log.record({});
  await moveWatermark(plan, log, peaks, drainedWatermarkOf(plan, peaks));
}

/** Moves the watermark as far as idleness allows. It also sends any marker that a crashed process left unsent. */
export async function followClock(plan: PipelinePlan, log: EventLog, clock: Clock | undefined): Promise<void> {
  const peaks = await log.record({});
  await moveWatermark(plan, log, peaks, watermarkOf(plan, peaks, clock && heardClock(clock, peaks, false)));
}
