import { MICROS_PER_MS } from '@tidemark/common';
import {
  COUNTERS,
  type Counters,
  type HighWaterMarks,
  heardClock,
  isInBatch,
  isStreamIdle,
  latestEventMicros,
  type SplitStanding,
  splitsIn,
  standingOf,
  WATERMARK_KEY,
} from '@tidemark/engine';
import { SPLITS } from '@tidemark/ingest';
import type { StreamPlan } from '@tidemark/sql';
import { viewHighWater } from '@tidemark/store';
import { toIso } from '../iso-time.ts';

export interface SplitStatus {
  stream: string;
  split: string;
  state: SplitStanding;
  watermark: string | null;
  max_event_time: string | null;
  last_input_at: string | null;
  in_batch: boolean;
}

export interface StreamStatus {
  stream: string;
  watermark: string | null;
  max_event_time: string | null;
  totals: { events: number; rejected: number; duplicates: number; blocked: number };
}

/** How far a stream's ingest has come. */
export interface StreamState {
  plan: StreamPlan;
  /** Negative infinity until it has one. */
  watermarkMicros: number;
  latestMicros?: number;
  isIdle: boolean;
  splits: SplitStatus[];
}

export function readStreamState(plan: StreamPlan, all: HighWaterMarks, nowMs: number): StreamState {
  const highWater = viewHighWater(all, plan.name);
  const clock = heardClock({ nowMs, watchingSinceMs: 0 }, highWater, false);
  const delayMicros = (plan.config.time?.delayMs ?? 0) * MICROS_PER_MS;
  return {
    plan,
    watermarkMicros: highWater.get(WATERMARK_KEY) ?? Number.NEGATIVE_INFINITY,
    latestMicros: latestEventMicros(highWater),
    isIdle: isStreamIdle(plan, highWater, clock),
    splits: splitsIn(highWater)
      .filter(({ id }) => id !== SPLITS.replay)
      .map((split) => ({
        stream: plan.name,
        split: split.id,
        state: standingOf(plan, split, clock),
        watermark: toIso(split.settledMicros === undefined ? null : split.settledMicros - delayMicros),
        max_event_time: toIso(split.maxMicros),
        last_input_at: toIso(split.inputAtMs === undefined ? null : split.inputAtMs * MICROS_PER_MS),
        in_batch: isInBatch(split),
      })),
  };
}

export function describeStream({ plan, watermarkMicros, latestMicros }: StreamState, counters: Counters): StreamStatus {
  const count = (counter: keyof StreamStatus['totals']): number => counters[COUNTERS[counter](plan.name)] ?? 0;
  return {
    stream: plan.name,
    watermark: toIso(watermarkMicros),
    max_event_time: toIso(latestMicros),
    totals: {
      events: count('events'),
      rejected: count('rejected'),
      duplicates: count('duplicates'),
      blocked: count('blocked'),
    },
  };
}
