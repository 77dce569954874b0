import { isGrouped, type PartitionProgress } from '@tidemark/engine';
import type { PipelinePlan, Session } from '@tidemark/sql';
import type { PaneStore, PartitionStore } from '@tidemark/store';
import { QuerySealer } from './query-sealer.ts';

/** The watermark that every partition has committed. No window that it seals can change any more. */
export function committedWatermark(partitions: readonly PartitionProgress[]): number | null {
  const lowest = Math.min(...partitions.map(({ watermarkMicros }) => watermarkMicros ?? Number.NEGATIVE_INFINITY));
  return Number.isFinite(lowest) ? lowest : null;
}

/** Runs each query's sealer as often as its trigger allows. */
export class Sealer {
  private readonly sealers: QuerySealer[];
  private readonly notBeforeMs = new Map<QuerySealer, number>();

  constructor(
    plan: PipelinePlan,
    private readonly store: PaneStore & PartitionStore,
    session: Session,
    staleQueries: ReadonlySet<string>,
    private readonly now: () => number,
  ) {
    this.sealers = plan.queries
      .filter(isGrouped)
      .map((query) => new QuerySealer(query, store, session, staleQueries.has(query.name)));
  }

  async step(when: 'on-trigger' | 'now'): Promise<void> {
    const watermarkMicros = committedWatermark(await this.store.progress());
    for (const sealer of this.sealers) {
      const nowMs = this.now();
      const { triggerMs } = sealer.query.config;
      const waitMs = (this.notBeforeMs.get(sealer) ?? nowMs) - nowMs;
      // A wait longer than the trigger means that the clock was set back.
      if (when === 'on-trigger' && waitMs > 0 && waitMs <= triggerMs) continue;
      if (await sealer.step(watermarkMicros)) this.notBeforeMs.set(sealer, nowMs + triggerMs);
    }
  }
}
