import { staleKey } from '@tidemark/catalog';
import type { GroupedQuery } from '@tidemark/engine';
import { hasPanePerWindow, isGrouped, type PartitionProgress } from '@tidemark/engine';
import type { LookupTables } from '@tidemark/lookup';
import type { DuckConnection, PipelinePlan } from '@tidemark/sql';
import { type Lease, RECOVERED_KEY, REPAIR_KEY, type Store } from '@tidemark/store';
import { stopWith } from '../stop-at-limit.ts';
import { PaneSealer } from './pane-sealer.ts';
import type { QuerySealer } from './query-sealer.ts';
import { SessionSealer } from './session-sealer.ts';
import { SlidingSealer } from './sliding-sealer.ts';

/** The watermark that every partition has committed. No window that it seals can change any more. */
export function committedWatermark(partitions: readonly PartitionProgress[]): number | null {
  const lowest = Math.min(...partitions.map(({ watermarkMicros }) => watermarkMicros ?? Number.NEGATIVE_INFINITY));
  return Number.isFinite(lowest) ? lowest : null;
}

/** `offsets` is a metadata that holds one for each partition. */
function hasReached(partitions: readonly PartitionProgress[], offsets: string): boolean {
  const ends: number[] = JSON.parse(offsets);
  return ends.every((end, partition) => partitions[partition].offset >= end);
}

interface Turn {
  sealer: QuerySealer;
  notBeforeMs: number;
  /** What had been committed at its last step. */
  seen?: number | null;
  /** Undefined until the store has been asked. */
  isStale?: boolean;
  /** The version of the lookup tables that its live rows were joined with. */
  tablesVersion?: number;
}

function sealerFor(query: GroupedQuery, store: Store, lease: Lease, connection: DuckConnection): QuerySealer {
  const { window } = query;
  if (window?.type === 'session') return new SessionSealer(query, window, store, lease, connection);
  if (window?.type === 'hop' && !hasPanePerWindow(query))
    return new SlidingSealer(query, window, store, lease, connection);
  return new PaneSealer(query, store, lease, connection);
}

/** Runs each query's sealer when there is news for it, as often as its trigger allows. After any error, make a new one. */
export class Sealer {
  private readonly turns: Turn[];
  private collectedAt?: number;
  private recoveredOffsets?: string;
  private mayBeRepairing = true;

  constructor(
    plan: PipelinePlan,
    private readonly store: Store,
    private readonly lease: Lease,
    private readonly connection: DuckConnection,
    private readonly now: () => number,
    private readonly tables: LookupTables,
  ) {
    this.turns = plan.queries
      .filter(isGrouped)
      .map((query) => ({ sealer: sealerFor(query, store, lease, connection), notBeforeMs: 0 }));
  }

  async step(when: 'on-trigger' | 'now'): Promise<void> {
    const repair = this.mayBeRepairing ? await this.store.metadataValue(REPAIR_KEY) : undefined;
    this.mayBeRepairing = repair !== undefined;
    const partitions = await this.store.progress();
    // Workers may have yet to redo commits that Redis has lost, and that results were made from.
    this.recoveredOffsets ??= (await this.store.metadataValue(RECOVERED_KEY)) ?? '[]';
    if (!hasReached(partitions, this.recoveredOffsets)) return;
    const isRepaired = repair && hasReached(partitions, repair);
    await this.seal(partitions, isRepaired ? 'now' : when);
    if (isRepaired) await this.store.record({ metadata: new Map([[REPAIR_KEY, null]]) }, this.lease);
  }

  private async seal(partitions: readonly PartitionProgress[], when: 'on-trigger' | 'now'): Promise<void> {
    const watermarkMicros = committedWatermark(partitions);
    const entryCount = partitions.reduce((count, { offset }) => count + offset, 0);
    // Before the first entry, a trigger would only emit the row of an empty total.
    if (entryCount === 0 && when === 'on-trigger') return;
    for (const turn of this.turns) {
      const { name, mode, config, grouping } = turn.sealer.query;
      const tablesVersion = await this.tables.loadInto(this.connection, grouping.finish.tables);
      const hasNewTables = grouping.finish.tables.length > 0 && tablesVersion !== turn.tablesVersion;
      const news = mode === 'append' ? watermarkMicros : entryCount;
      const nowMs = this.now();
      const waitMs = turn.notBeforeMs - nowMs;
      // A wait longer than the trigger means that the clock was set back.
      if ((news === turn.seen && !hasNewTables) || (when === 'on-trigger' && waitMs > 0 && waitMs <= config.triggerMs))
        continue;
      turn.isStale ??= (await this.store.metadataValue(staleKey(name))) !== undefined;
      const stepping = turn.sealer.step(watermarkMicros, turn.isStale || hasNewTables);
      if (await stepping.catch((error) => stopWith(error, this.store))) turn.notBeforeMs = nowMs + config.triggerMs;
      if (turn.isStale) await this.store.record({ metadata: new Map([[staleKey(name), null]]) }, this.lease);
      Object.assign(turn, { seen: news, isStale: false, tablesVersion });
    }
    if (entryCount !== this.collectedAt) await this.store.collect(this.lease);
    this.collectedAt = entryCount;
  }
}
