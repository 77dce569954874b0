import { MICROS_PER_MS } from '@tidemark/common';
import type { PipelinePlan } from '@tidemark/sql';
import type { MarkerEntry } from './log-entry.ts';
import { earliestOnTime, sealingWindowOf, windowEndOf, windowStartOf } from './windows.ts';

export interface SplitState {
  id: string;
  /** The greatest valid event time, the batch in progress included. */
  maxEventMicros: number | null;
  /** The same as of the last whole batch, which is what the watermark follows. */
  settledMicros: number | null;
}

export interface CoordinatorState {
  watermarkMicros: number | null;
  splits: SplitState[];
}

interface Split extends SplitState {
  lastInputMs: number;
  isInBatch: boolean;
}

/** Turns the progress of splits into the watermark, and says when the log needs a marker. The clock is passed in. */
export class Coordinator {
  private watermarkMicros: number | null;
  /** Null until the first marker, which is always sent: the queries may have changed since the last run. */
  private markedMicros: number | null = null;
  private readonly splits = new Map<string, Split>();

  constructor(
    private readonly plan: PipelinePlan,
    state: CoordinatorState | undefined,
    nowMs: number,
  ) {
    this.watermarkMicros = state?.watermarkMicros ?? null;
    for (const split of state?.splits ?? [])
      this.splits.set(split.id, { ...split, lastInputMs: nowMs, isInBatch: false });
  }

  state(): CoordinatorState {
    const splits = [...this.splits.values()].map(({ id, maxEventMicros, settledMicros }) => ({
      id,
      maxEventMicros,
      settledMicros,
    }));
    return { watermarkMicros: this.watermarkMicros, splits };
  }

  /** Notes input on a split, whose batch is then in progress. */
  observe(id: string, maxEventMicros: number | undefined, nowMs: number): void {
    const split = this.splitOf(id, nowMs);
    split.lastInputMs = nowMs;
    split.isInBatch = true;
    if (maxEventMicros !== undefined)
      split.maxEventMicros = Math.max(split.maxEventMicros ?? maxEventMicros, maxEventMicros);
  }

  endBatch(id: string, nowMs: number): void {
    const split = this.splitOf(id, nowMs);
    split.settledMicros = split.maxEventMicros;
    split.isInBatch = false;
  }

  /** Moves the watermark as far as the splits allow. Without `nowMs`, no split counts as idle. */
  advance(nowMs?: number): MarkerEntry | undefined {
    const { time } = this.plan.pipeline;
    if (time?.column === undefined || this.splits.size === 0) return undefined;
    const idleBeforeMs = (nowMs ?? Number.NEGATIVE_INFINITY) - (time.idleTimeoutMs ?? Number.POSITIVE_INFINITY);
    const splits = [...this.splits.values()];
    const active = splits.filter((split) => split.isInBatch || split.lastInputMs > idleBeforeMs);
    const timesOf = (some: Split[]): number[] => some.map((split) => split.settledMicros ?? Number.NEGATIVE_INFINITY);
    const clock = time.advanceWhenIdle && nowMs !== undefined ? [Math.floor(nowMs) * MICROS_PER_MS] : [];
    const leading = active.length > 0 ? Math.min(...timesOf(active)) : Math.max(...timesOf(splits), ...clock);
    return this.raiseTo(leading - time.delayMs * MICROS_PER_MS);
  }

  /** Moves the watermark to the end of the last window that holds an event. */
  drain(): MarkerEntry | undefined {
    const latest = Math.max(
      ...[...this.splits.values()].map((split) => split.maxEventMicros ?? Number.NEGATIVE_INFINITY),
    );
    if (latest === Number.NEGATIVE_INFINITY) return this.raiseTo(latest);
    const windows = this.plan.queries.flatMap((query) => sealingWindowOf(query) ?? []);
    return this.raiseTo(Math.max(...windows.map((window) => windowEndOf(window, windowStartOf(window, latest)))));
  }

  private raiseTo(micros: number): MarkerEntry | undefined {
    if (micros > (this.watermarkMicros ?? Number.NEGATIVE_INFINITY)) this.watermarkMicros = micros;
    const { watermarkMicros, markedMicros } = this;
    if (watermarkMicros === null) return undefined;
    const rule = this.plan.pipeline.time?.late ?? 'window';
    const changesAnOutcome = this.plan.queries.some(
      (query) => earliestOnTime(query, rule, watermarkMicros) !== earliestOnTime(query, rule, markedMicros),
    );
    if (!changesAnOutcome) return undefined;
    this.markedMicros = watermarkMicros;
    return { type: 'marker', watermarkMicros };
  }

  private splitOf(id: string, nowMs: number): Split {
    const split = this.splits.get(id) ?? {
      id,
      maxEventMicros: null,
      settledMicros: null,
      lastInputMs: nowMs,
      isInBatch: false,
    };
    this.splits.set(id, split);
    return split;
  }
}
