import {
  type Clock,
  drainedWatermarkOf,
  type HighWaterMarks,
  heardClock,
  MARKED_KEY,
  needsMarker,
  WATERMARK_KEY,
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
 * partition by now, since a split's high-water marks are recorded only after its appends.
 */
export async function moveWatermark(
  plan: PipelinePlan,
  log: EventLog,
  highWater: HighWaterMarks,
  micros: number | undefined,
): Promise<void> {
  if (micros === undefined) return;
  if (micros !== highWater.get(WATERMARK_KEY))
    await log.record({ highWater: new Map([[WATERMARK_KEY, micros]]), basis: highWater });
  if (!needsMarker(plan, micros, highWater)) return;
  await log.mark(micros, highWater);
  await log.record({ highWater: new Map([[MARKED_KEY, micros]]), basis: highWater });
}

/** Seals every window that holds an event. */
export async function drain(plan: PipelinePlan, log: EventLog): Promise<void> {
  const highWater = await log.record({});
  await moveWatermark(plan, log, highWater, drainedWatermarkOf(plan, highWater));
}

/** Moves the watermark as far as idleness allows. It also sends any marker that a crashed process left unsent. */
export async function followClock(plan: PipelinePlan, log: EventLog, clock: Clock | undefined): Promise<void> {
  const highWater = await log.record({});
  await moveWatermark(plan, log, highWater, watermarkOf(plan, highWater, clock && heardClock(clock, highWater, false)));
}
