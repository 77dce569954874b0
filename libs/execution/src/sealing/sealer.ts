import { staleKey } from '@tidemark/catalog';
import type { GroupedQuery } from '@tidemark/engine';
import { findCommittedWatermark, hasPanePerWindow, type PartitionProgress } from '@tidemark/engine';
import type { LookupTables } from '@tidemark/lookup';
import type { AggregateOperatorPlan, DuckConnection, PipelinePlan } from '@tidemark/sql';
import { countStages, placeExchanges } from '@tidemark/sql';
import type { PaneStore, SealerStore } from '@tidemark/store';
import { type Lease, RECOVERED_KEY, REPAIR_KEY } from '@tidemark/store';
import { stopWith } from '../stop-at-limit.ts';
import { PaneSealer } from './pane-sealer.ts';
import { Publisher } from './publisher.ts';
import type { QuerySealer } from './query-sealer.ts';
import { SessionSealer } from './session-sealer.ts';
import { SlidingSealer } from './sliding-sealer.ts';

/** `offsets` is JSON, with one for each partition. */
function hasReached(partitions: readonly PartitionProgress[], offsets: string): boolean {
  const ends: number[] = JSON.parse(offsets);
  return ends.every((end, partition) => partitions[partition].offset >= end);
}

interface Turn {
  operator: AggregateOperatorPlan;
  sealer: QuerySealer;
  publisher: Publisher;
  notBeforeMs: number;
  /** What had been committed at its last step. */
  seen?: number | null;
  /** Undefined until the store has been asked. */
  isStale?: boolean;
  /** The version of the lookup tables that its live rows were joined with. */
  tablesVersion?: number;
}

function sealerFor(
  query: GroupedQuery,
  store: PaneStore,
  publisher: Publisher,
  connection: DuckConnection,
): QuerySealer {
  const { window } = query;
  if (window?.type === 'session') return new SessionSealer(query, window, store, publisher, connection);
  if (window?.type === 'hop' && !hasPanePerWindow(query))
    return new SlidingSealer(query, window, store, publisher, connection);
  return new PaneSealer(query, store, publisher, connection);
}

/** Runs each query's sealer when there is news for it, as often as its trigger allows. After any error, make a new one. */
export class Sealer {
  private readonly turns: Turn[];
  private collectedAt?: number;
  private recoveredOffsets?: string;
  private mayBeRepairing = true;
  private readonly stageCount: number;
  /** While results catch up after a restore: the stages that have, and where the logs ended after the last of them. */
  private repaired?: { stageCount: number; offsets: string };

  constructor(
    plan: PipelinePlan,
    private readonly store: SealerStore,
    private readonly lease: Lease,
    private readonly connection: DuckConnection,
    private readonly now: () => number,
    private readonly tables: LookupTables,
  ) {
    const exchanges = placeExchanges(plan, store.partitionCount);
    this.turns = plan.operators
      .filter((operator) => operator.type === 'aggregate')
      .map((operator) => {
        const { select: query } = operator;
        const readers = exchanges.filter(({ producer }) => producer === operator);
        const publisher = new Publisher(
          query,
          store,
          lease,
          plan.queries.some(({ name }) => name === query.name),
          readers,
        );
        return { operator, publisher, sealer: sealerFor(query, store, publisher, connection), notBeforeMs: 0 };
      });
    this.stageCount = countStages(plan, store.partitionCount);
  }

  async step(when: 'on-trigger' | 'now'): Promise<void> {
    const repair = this.mayBeRepairing ? await this.store.metadataValue(REPAIR_KEY) : undefined;
    this.mayBeRepairing = repair !== undefined;
    const partitions = await this.store.progress();
    // Workers may have yet to redo commits that Redis has lost, and that results were made from.
    this.recoveredOffsets ??= (await this.store.metadataValue(RECOVERED_KEY)) ?? '[]';
    if (!hasReached(partitions, this.recoveredOffsets)) return;
    const isStageRepaired = repair && hasReached(partitions, this.repaired?.offsets ?? repair);
    await this.seal(partitions, isStageRepaired ? 'now' : when);
    if (!isStageRepaired) return;
    const stageCount = (this.repaired?.stageCount ?? 0) + 1;
    if (stageCount > this.stageCount) await this.store.record({ metadata: new Map([[REPAIR_KEY, null]]) }, this.lease);
    else this.repaired = { stageCount, offsets: JSON.stringify((await this.store.logs()).map(({ end }) => end)) };
  }

  private async seal(partitions: readonly PartitionProgress[], when: 'on-trigger' | 'now'): Promise<void> {
    const entryCount = partitions.reduce((count, { offset }) => count + offset, 0);
    // Before the first entry, a trigger would only emit the row of an empty total.
    if (entryCount === 0 && when === 'on-trigger') return;
    for (const turn of this.turns) {
      const { name, mode, config, grouping } = turn.sealer.query;
      const tablesVersion = await this.tables.loadInto(this.connection, grouping.finish.tables);
      const hasNewTables = grouping.finish.tables.length > 0 && tablesVersion !== turn.tablesVersion;
      const watermarkMicros = findCommittedWatermark(partitions, turn.operator);
      const news = mode === 'append' ? watermarkMicros : entryCount;
      const nowMs = this.now();
      const waitMs = turn.notBeforeMs - nowMs;
      // A wait longer than the trigger means that the clock was set back.
      if ((news === turn.seen && !hasNewTables) || (when === 'on-trigger' && waitMs > 0 && waitMs <= config.triggerMs))
        continue;
      turn.isStale ??= (await this.store.metadataValue(staleKey(name))) !== undefined;
      const stepping = turn.sealer.step(watermarkMicros, turn.isStale || hasNewTables);
      if (await stepping.catch((error) => stopWith(error, this.store))) turn.notBeforeMs = nowMs + config.triggerMs;
      await turn.publisher.passOn(watermarkMicros);
      if (turn.isStale) await this.store.record({ metadata: new Map([[staleKey(name), null]]) }, this.lease);
      Object.assign(turn, { seen: news, isStale: false, tablesVersion });
    }
    if (entryCount !== this.collectedAt || this.turns.some(({ publisher }) => publisher.hasRelayed))
      await this.store.collect(this.lease);
    for (const { publisher } of this.turns) publisher.hasRelayed = false;
    this.collectedAt = entryCount;
  }
}
