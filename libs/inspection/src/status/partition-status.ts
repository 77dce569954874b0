import { type PartitionProgress, readStreamWatermark } from '@tidemark/engine';
import type { PipelinePlan } from '@tidemark/sql';
import { LEASES, type Store } from '@tidemark/store';
import { toIso } from '../iso-time.ts';

export interface PartitionStatus {
  partition: number;
  owner: string | null;
  /** The least of its streams' last markers. */
  watermark: string | null;
  lag_entries: number;
  lag_bytes: number;
}

/** `progress` must have been read first, so that no log ends before it. */
export async function readPartitions(
  { streams }: PipelinePlan,
  store: Store,
  progress: readonly PartitionProgress[],
): Promise<PartitionStatus[]> {
  const timed = streams.filter(({ schema }) => schema.timeColumn >= 0);
  const statuses = (await store.logs()).map(async ({ end, backlogBytes }, partition) => {
    const markers = timed.map(({ name }) => readStreamWatermark(progress[partition], name) ?? Number.NEGATIVE_INFINITY);
    return {
      partition,
      owner: (await store.holder(LEASES.partition(partition))) ?? null,
      watermark: toIso(Math.min(...markers)),
      lag_entries: end - progress[partition].offset,
      lag_bytes: backlogBytes,
    };
  });
  return Promise.all(statuses);
}
