import type { PartitionProgress } from '@tidemark/engine';
import { QueryTurn, type SealingContext, type Share } from '@tidemark/execution';
import { isPassing, type Lease, type PaneStore, RECOVERED_KEY } from '@tidemark/store';
import type { RedisStore } from '@tidemark/store/redis';

export type ShareContext = Pick<SealingContext, 'plan' | 'connection' | 'now' | 'tables' | 'pace'> & {
  store: RedisStore;
};

/** The high-water mark in which a share's holder notes the last flush that it has done. */
export const flushedKey = ({ name }: Share): string => `flushed:${name}`;

export function hasReached(partitions: readonly PartitionProgress[], offsets: readonly number[]): boolean {
  return offsets.every((offset, index) => partitions[index].offset >= offset);
}

/** Workers may have yet to redo commits that Redis has lost, and that results were made from. These offsets are past them. */
export async function readRecoveredOffsets(store: RedisStore): Promise<number[]> {
  return JSON.parse((await store.metadataValue(RECOVERED_KEY)) ?? '[]');
}

/** Does one share of the sealing, under its lease. After any error, make a new one under a new lease. */
export class ShareSealer {
  private readonly panes: PaneStore;
  private readonly turns: QueryTurn[];
  private recoveredOffsets?: number[];
  private collectedOffset?: number;
  private flushed?: number;

  constructor(
    readonly share: Share,
    readonly lease: Lease,
    private readonly context: ShareContext,
  ) {
    const panes = context.store.sealing.openPanes(share.partition);
    this.panes = panes;
    // The store notes staleness once for a query, and the first partition to see that clears it.
    const beginsStale = share.partition !== undefined;
    this.turns = share.aggregates.map((operator) => new QueryTurn(operator, { ...context, panes, lease, beginsStale }));
  }

  /** `flush` is the open request, and must have been read before `partitions`, which are the share's own or else all. */
  async step(partitions: readonly PartitionProgress[], flush: number | undefined): Promise<void> {
    const { store } = this.context;
    const { partition } = this.share;
    const isFlushing = flush !== undefined && flush !== this.flushed;
    this.recoveredOffsets ??= (await readRecoveredOffsets(store)).filter((_, index) => index === (partition ?? index));
    if (hasReached(partitions, this.recoveredOffsets)) {
      if (partition !== undefined) await this.collect(partitions[0]);
      await this.takeTurns(partitions, isFlushing);
    }
    if (!isFlushing) return;
    await store.record({ highWater: new Map([[flushedKey(this.share), flush]]) }, this.lease);
    this.flushed = flush;
    await store.announce('flushed');
  }

  /** A query that fails would otherwise keep those after it from ever having a turn. */
  private async takeTurns(partitions: readonly PartitionProgress[], isFlushing: boolean): Promise<void> {
    const when = isFlushing ? 'now' : 'on-trigger';
    const failures: unknown[] = [];
    for (const turn of this.turns)
      await turn
        .step(partitions, when)
        .catch((error) => (isPassing(error) ? Promise.reject(error) : failures.push(error)));
    if (failures.length > 0) throw failures[0];
  }

  private async collect({ offset }: PartitionProgress): Promise<void> {
    if (offset !== this.collectedOffset) await this.panes.collect(this.lease);
    this.collectedOffset = offset;
  }
}
