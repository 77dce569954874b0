// The watermark, as a function of what the splits have reported. Every report only raises numbers, so reports may be
// repeated, delayed or made by many processes, and any process may work out the watermark and send its marker.

import { MICROS_PER_MS } from '@tidemark/common';
import type { StreamPlan } from '@tidemark/sql';

/** Numbers that only rise, by name. */
export type HighWaterMarks = ReadonlyMap<string, number>;

export const WATERMARK_KEY = 'watermark';
/** The last marker that every partition is known to have. */
export const MARKED_KEY = 'marked';
/** Is 1 for a stream whose markers make a join or OVER give rows. */
export const RELEASES_ROWS_KEY = 'releases-rows';

/** When a gateway last said that it was taking input. */
export const HEARD_UNTIL_KEY = 'heard-until';
/** The last moment at which input may have gone unheard: no gateway took it, or the source's server was away. */
export const UNHEARD_AT_KEY = 'unheard-at';

export interface SplitReport {
  /** The greatest valid event time, the batch in progress included. */
  maxMicros?: number;
  /** The same as of the last whole batch, which is what the watermark follows. */
  settledMicros?: number;
  inputAtMs?: number;
  /** When its reader last found nothing waiting. Absent for a split that is pushed to. */
  caughtUpAtMs?: number;
  batchesBegun?: number;
  batchesEnded?: number;
  /** How often its presence has changed, times the number of presences, plus the index of the present one. */
  presence?: number;
}

const PRESENCES = ['present', 'waiting', 'gone'] as const;

/** A `waiting` split has input that no batch has taken yet. One that is `gone` is no longer part of the source. */
export type Presence = (typeof PRESENCES)[number];

export interface Split extends SplitReport {
  id: string;
}

/** `active` holds the watermark back. `empty` has never had an event, and `idle` has been quiet for `idle_timeout`. */
export type SplitStanding = 'active' | 'idle' | 'empty';

export interface Clock {
  nowMs: number;
  /** Quiet before this does not count: nobody was there to take input. */
  watchingSinceMs: number;
}

/** The clock as far as input was heard. With `hasGateways`, other processes take the input, and may all be down. */
export function heardClock({ nowMs, watchingSinceMs }: Clock, highWater: HighWaterMarks, hasGateways: boolean): Clock {
  return {
    nowMs: Math.min(nowMs, highWater.get(HEARD_UNTIL_KEY) ?? (hasGateways ? Number.NEGATIVE_INFINITY : nowMs)),
    watchingSinceMs: Math.max(watchingSinceMs, highWater.get(UNHEARD_AT_KEY) ?? 0),
  };
}

export function splitHighWater(id: string, report: SplitReport): Map<string, number> {
  return new Map(
    Object.entries(report).flatMap(([field, value]) => (value === undefined ? [] : [[`split:${field}:${id}`, value]])),
  );
}

export function isLatestEventKey(key: string): boolean {
  return /^(stream\.[^/]+\/)?split:maxMicros:/.test(key);
}

export function presenceOf({ presence = 0 }: SplitReport): Presence {
  return PRESENCES[presence % PRESENCES.length];
}

/** Only the holder of the source's lease may report this, since it builds on the last report. */
export function reportPresence({ presence = 0 }: SplitReport, next: Presence): SplitReport {
  const changes = Math.floor(presence / PRESENCES.length) + 1;
  return { presence: changes * PRESENCES.length + PRESENCES.indexOf(next) };
}

/** Those that are gone too. */
export function everySplitIn(highWater: HighWaterMarks): Split[] {
  const splits = new Map<string, Split>();
  for (const [key, value] of highWater) {
    const [, field, id] = /^split:(\w+):(.*)$/s.exec(key) ?? [];
    if (id !== undefined) splits.set(id, { ...splits.get(id), id, [field]: value });
  }
  return [...splits.values()].sort((a, b) => (a.id < b.id ? -1 : 1));
}

export function splitsIn(highWater: HighWaterMarks): Split[] {
  return everySplitIn(highWater).filter((split) => presenceOf(split) !== 'gone');
}

export function isInBatch({ batchesBegun = 0, batchesEnded = 0 }: SplitReport): boolean {
  return batchesBegun > batchesEnded;
}

/** Up to when the split is known to have had nothing more. A reader that has stopped looking proves nothing. */
function quietUntilMs(split: Split, { nowMs }: Clock): number {
  return split.batchesBegun === undefined || presenceOf(split) === 'gone'
    ? nowMs
    : Math.min(nowMs, split.caughtUpAtMs ?? Number.NEGATIVE_INFINITY);
}

/** Without a clock, only a split that is gone counts as idle. */
export function standingOf({ config }: StreamPlan, split: Split, clock?: Clock): SplitStanding {
  if (isInBatch(split) || presenceOf(split) === 'waiting') return 'active';
  if (split.settledMicros === undefined) return 'empty';
  if (presenceOf(split) === 'gone') return 'idle';
  const quietMs = clock ? quietUntilMs(split, clock) - Math.max(split.inputAtMs ?? 0, clock.watchingSinceMs) : -1;
  return quietMs >= (config.time?.idleTimeoutMs ?? Number.POSITIVE_INFINITY) ? 'idle' : 'active';
}

export function atLeastStored(micros: number, highWater: HighWaterMarks): number | undefined {
  const raised = Math.max(micros, highWater.get(WATERMARK_KEY) ?? Number.NEGATIVE_INFINITY);
  return Number.isFinite(raised) ? raised : undefined;
}

/** The minimum over the active splits. With none active, the greatest of them all, or with `advance_when_idle` the clock. */
export function watermarkOf(stream: StreamPlan, highWater: HighWaterMarks, clock?: Clock): number | undefined {
  const { time } = stream.config;
  if (time?.column === undefined) return undefined;
  const splits = everySplitIn(highWater).filter((split) => standingOf(stream, split, clock) !== 'empty');
  const active = splits.filter((split) => standingOf(stream, split, clock) === 'active');
  const timesOf = (some: Split[]): number[] => some.map((split) => split.settledMicros ?? Number.NEGATIVE_INFINITY);
  const followsClock = time.advanceWhenIdle && clock && splits.length > 0;
  const heardUntilMs = followsClock ? Math.min(...splits.map((split) => quietUntilMs(split, clock))) : 0;
  // A split that is gone is idle at once, but the clock still waits for senders that were not heard.
  const isHeard = followsClock && heardUntilMs - clock.watchingSinceMs >= (time.idleTimeoutMs ?? 0);
  const clockMicros = isHeard ? [Math.floor(heardUntilMs) * MICROS_PER_MS] : [];
  const leading = active.length > 0 ? Math.min(...timesOf(active)) : Math.max(...timesOf(splits), ...clockMicros);
  return atLeastStored(leading - time.delayMs * MICROS_PER_MS, highWater);
}

/** Whether the stream has been quiet for its `idle_timeout`, in every split, if it has had any. */
export function isStreamIdle(stream: StreamPlan, highWater: HighWaterMarks, clock: Clock): boolean {
  const timeoutMs = stream.config.time?.idleTimeoutMs;
  if (timeoutMs === undefined || clock.nowMs - clock.watchingSinceMs < timeoutMs) return false;
  return everySplitIn(highWater).every((split) => standingOf(stream, split, clock) !== 'active');
}

export function latestEventMicros(highWater: HighWaterMarks): number | undefined {
  const times = everySplitIn(highWater).flatMap((split) => split.maxMicros ?? []);
  return times.length > 0 ? Math.max(...times) : undefined;
}
