import { isGrouped, type PartitionProgress } from '@tidemark/engine';
import type { PipelinePlan, Session } from '@tidemark/sql';
import type { Lease, Store } from '@tidemark/store';
import { QuerySealer } from './query-sealer.ts';

/** The watermark that every partition has committed. No window that it seals can change any more. */
export function committedWatermark(partitions: readonly PartitionProgress[]): number | null {
  const lowest = Math.min(...partitions.map(({ watermarkMicros }) => watermarkMicros ?? Number.NEGATIVE_INFINITY));
  return Number.isFinite(lowest) ? lowest : null;
}

interface Turn {
  sealer: QuerySealer;
  notBeforeMs: number;
  /** What had been committed at its last step. */
  seen?: number | null;
}

/** Runs each query's sealer when there is news for it, as often as its trigger allows. After any error, make a new one. */
export class Sealer {
  private readonly turns: Turn[];
  private collectedAt?: number;

  constructor(
    plan: PipelinePlan,
    private readonly store: Store,
    private readonly lease: Lease,
    session: Session,
    private readonly now: () => number,
  ) {
    this.turns = plan.queries
      .filter(isGrouped)
      .map((query) => ({ sealer: new QuerySealer(query, store, lease, session), notBeforeMs: 0 }));
  }

  async step(when: 'on-trigger' | 'now'): Promise<void> {
    const partitions = await this.store.progress();
    const watermarkMicros = committedWatermark(partitions);
    const entryCount = partitions.reduce((count, { offset }) => count + offset, 0);
    // Before the first entry, a trigger would only emit the row of an empty total.
    if (entryCount === 0 && when === 'on-trigger') return;
    for (const turn of this.turns) {
      const { mode, config } = turn.sealer.query;
      const news = mode === 'append' ? watermarkMicros : entryCount;
      const nowMs = this.now();
      const waitMs = turn.notBeforeMs - nowMs;
      // A wait longer than the trigger means that the clock was set back.
      if (news === turn.seen || (when === 'on-trigger' && waitMs > 0 && waitMs <= config.triggerMs)) continue;
      if (await turn.sealer.step(watermarkMicros)) turn.notBeforeMs = nowMs + config.triggerMs;
      turn.seen = news;
    }
    if (entryCount !== this.collectedAt) await this.store.collect(this.lease);
    this.collectedAt = entryCount;
  }
}
