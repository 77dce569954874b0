// Follows the watermark from the splits through the partitions to the sealer, and names the first thing in its way.

import { isPaused } from '@tidemark/catalog';
import { formatDuration, formatInstant, formatSize, MICROS_PER_MS } from '@tidemark/common';
import { SPLITS } from '@tidemark/ingest';
import type { PipelinePlan } from '@tidemark/sql';
import { LEASES, type Store } from '@tidemark/store';
import type { SplitStatus, WatermarkReport } from './watermark-status.ts';

const NO_SEALER = 'no sealer is running. Start one.';
const NO_READER = 'no gateway is reading the source. Start one, or see its log.';

const microsOf = (iso: string | null): number =>
  iso === null ? Number.NEGATIVE_INFINITY : Date.parse(iso) * MICROS_PER_MS;

async function lacksReader(
  {
    streams: [
      {
        config: { source },
      },
    ],
  }: PipelinePlan,
  store: Store,
): Promise<boolean> {
  return source.type !== 'http' && source.type !== 'stdin' && !(await store.holder(LEASES.source));
}

async function splitReason(
  plan: PipelinePlan,
  store: Store,
  splits: readonly SplitStatus[],
  endMicros: number,
): Promise<string> {
  const { time } = plan.streams[0].config;
  const needed = formatInstant(endMicros + (time?.delayMs ?? 0) * MICROS_PER_MS);
  const [slowest, ...others] = splits
    .filter(({ state }) => state === 'active')
    .sort((a, b) => microsOf(a.watermark) - microsOf(b.watermark));
  // It is the sealer that moves the watermark past idle splits, and with the clock.
  const waitsForSealer = slowest ? microsOf(slowest.watermark) >= endMicros : time?.advanceWhenIdle;
  if (waitsForSealer && !(await store.holder(LEASES.sealer))) return NO_SEALER;
  if (slowest?.split !== SPLITS.http && (await lacksReader(plan, store))) return NO_READER;
  if (!slowest)
    return time?.advanceWhenIdle
      ? `every split is idle, so it closes when the clock reaches ${needed}.`
      : `every split is idle. It needs an event at or after ${needed}, or \`advance_when_idle\`.`;
  if (slowest.in_batch)
    return `split "${slowest.split}" is in the middle of a batch, and its watermark moves when that ends.`;
  if (slowest.max_event_time === null)
    return `split "${slowest.split}" has input waiting, and has yet to bring an event.`;
  const setting = others.length > 0 ? 'idle_timeout' : 'advance_when_idle';
  const remedy =
    time?.idleTimeoutMs === undefined
      ? `If it has gone quiet, set \`${setting}\`.`
      : `After ${formatDuration(time.idleTimeoutMs)} without input it counts as idle.`;
  return `split "${slowest.split}" has come only to ${slowest.max_event_time}, and must bring an event at or after ${needed}. ${remedy}`;
}

async function sealerReason({ queries }: PipelinePlan, store: Store, query: string): Promise<string> {
  if (!(await store.holder(LEASES.sealer))) return NO_SEALER;
  const triggerMs = queries.find(({ name }) => name === query)?.config.triggerMs;
  return triggerMs
    ? `the sealer emits it at the query's next trigger, within ${formatDuration(triggerMs)}.`
    : 'the sealer has yet to emit it. If that lasts, see its log.';
}

export async function explainOpenWindow(
  plan: PipelinePlan,
  store: Store,
  report: Omit<WatermarkReport, 'explanation'>,
): Promise<string> {
  if (await isPaused(store)) return 'The pipeline is paused.';
  const unowned = report.partitions.find(({ owner, lag_entries: lag }) => lag > 0 && owner === null);
  if (unowned)
    return `Partition ${unowned.partition} has a backlog of ${formatSize(unowned.lag_bytes)} and no worker. Start one.`;
  const [first] = report.open_windows
    .flatMap(({ query, oldest }) => (oldest ? [{ query, ...oldest }] : []))
    .sort((a, b) => microsOf(a.end) - microsOf(b.end));
  if (!first) return (await lacksReader(plan, store)) ? `No window is open, and ${NO_READER}` : 'No window is open.';

  const endMicros = microsOf(first.end);
  const opening = `The window of "${first.query}" that ends at ${formatInstant(endMicros)} is open because`;
  if (microsOf(report.watermark) < endMicros)
    return `${opening} ${await splitReason(plan, store, report.splits, endMicros)}`;
  const slow = report.partitions.find(({ watermark }) => microsOf(watermark) < endMicros);
  if (slow)
    return `${opening} partition ${slow.partition}, on ${slow.owner ?? 'no worker'}, has yet to work off its backlog up to the marker.`;
  return `${opening} ${await sealerReason(plan, store, first.query)}`;
}
