import { MICROS_PER_MS } from '@tidemark/common';
import {
  type Clock,
  heardClock,
  isGrouped,
  isInBatch,
  type Split,
  sealingWindowOf,
  splitsIn,
  standingOf,
  WATERMARK_KEY,
} from '@tidemark/engine';
import { SPLITS } from '@tidemark/ingest';
import type { PipelinePlan } from '@tidemark/sql';
import { LEASES, type Store } from '@tidemark/store';
import { explainOpenWindow } from './explanation.ts';
import { openWindowsOf } from './open-windows.ts';
import type { OpenWindows, SplitStatus, WatermarkReport } from './watermark-status.ts';

export function isoOf(micros: number | null | undefined): string | null {
  const ms = Math.floor((micros ?? Number.NaN) / MICROS_PER_MS);
  return Number.isFinite(ms) ? new Date(ms).toISOString() : null;
}

function splitStatus(plan: PipelinePlan, split: Split, clock: Clock): SplitStatus {
  const delayMicros = (plan.streams[0].config.time?.delayMs ?? 0) * MICROS_PER_MS;
  return {
    split: split.id,
    state: standingOf(plan.streams[0], split, clock),
    watermark: isoOf(split.settledMicros === undefined ? null : split.settledMicros - delayMicros),
    max_event_time: isoOf(split.maxMicros),
    last_input_at: isoOf(split.inputAtMs === undefined ? null : split.inputAtMs * MICROS_PER_MS),
    in_batch: isInBatch(split),
  };
}

export async function watermarkReport(plan: PipelinePlan, store: Store, nowMs: number): Promise<WatermarkReport> {
  const progress = await store.progress();
  const [highWater, logs] = await Promise.all([store.record({}), store.logs()]);
  const owners = await Promise.all(logs.map((_, partition) => store.holder(LEASES.partition(partition))));
  const openWindows: OpenWindows[] = [];
  for (const query of plan.queries.filter(isGrouped)) {
    if (!sealingWindowOf(query)) continue;
    const { count, oldest } = await openWindowsOf(store, query);
    openWindows.push({
      query: query.name,
      count,
      oldest: oldest ? { start: isoOf(oldest.startMicros) ?? '', end: isoOf(oldest.endMicros) ?? '' } : null,
    });
  }
  const report = {
    watermark: isoOf(highWater.get(WATERMARK_KEY)),
    splits: splitsIn(highWater)
      .filter(({ id }) => id !== SPLITS.replay)
      .map((split) => splitStatus(plan, split, heardClock({ nowMs, watchingSinceMs: 0 }, highWater, false))),
    partitions: logs.map(({ end, backlogBytes }, partition) => ({
      partition,
      owner: owners[partition] ?? null,
      watermark: isoOf(progress[partition].watermarkMicros),
      lag_entries: end - progress[partition].offset,
      lag_bytes: backlogBytes,
    })),
    open_windows: openWindows,
  };
  return { explanation: await explainOpenWindow(plan, store, report), ...report };
}
