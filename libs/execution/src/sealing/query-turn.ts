import { staleKey } from '@tidemark/catalog';
import { findCommittedWatermark, hasPanePerWindow, type PartitionProgress } from '@tidemark/engine';
import type { LookupTables } from '@tidemark/lookup';
import type { AggregateOperatorPlan, DuckConnection, PipelinePlan } from '@tidemark/sql';
import { placeExchanges } from '@tidemark/sql';
import type { Lease, PaneStore, SealerStore } from '@tidemark/store';
import { stopWith } from '../stop-at-limit.ts';
import { FinishedSealer } from './finished-sealer.ts';
import { PaneSealer } from './pane-sealer.ts';
import { Publisher } from './publisher.ts';
import type { QuerySealer } from './query-sealer.ts';
import { SessionSealer } from './session-sealer.ts';
import { isFinishedInWorkers } from './shares.ts';
import { SlidingSealer } from './sliding-sealer.ts';

const CATCH_UP_MS = 500;

/** A changing result rests `factor` times as long as its last trigger took, up to `maxMs`. */
export interface Pace {
  factor: number;
  maxMs: number;
}

export type Urgency = 'on-trigger' | 'now';

export interface SealingContext {
  plan: PipelinePlan;
  store: SealerStore;
  panes: PaneStore;
  lease: Lease;
  connection: DuckConnection;
  now: () => number;
  tables: LookupTables;
  /** For where commits come all the time, so that a changing result would be emitted without a pause. */
  pace?: Pace;
  /** The live rows are recomputed at the first trigger, whatever the store says. */
  beginsStale?: boolean;
}

export function countEntries(partitions: readonly PartitionProgress[]): number {
  return partitions.reduce((count, { offset }) => count + offset, 0);
}

function sealerFor(operator: AggregateOperatorPlan, publisher: Publisher, context: SealingContext): QuerySealer {
  const [{ select: query }, { plan, panes, connection }] = [operator, context];
  const { window } = query;
  if (window?.type === 'session') return new SessionSealer(query, window, panes, publisher, connection);
  if (window?.type === 'hop' && !hasPanePerWindow(query))
    return new SlidingSealer(query, window, panes, publisher, connection);
  const sealer = new PaneSealer(query, panes, publisher, connection);
  const mayBeFinished = panes.readFinished && isFinishedInWorkers(plan, operator);
  return mayBeFinished ? new FinishedSealer(query, panes, publisher, sealer) : sealer;
}

/** Runs one aggregate's sealer when there is news for it, as often as its trigger allows. After any error, make a new one. */
export class QueryTurn {
  readonly publisher: Publisher;
  private readonly sealer: QuerySealer;
  /** The time in which it is not triggered again. */
  private rest = { fromMs: 0, untilMs: 0 };
  private caughtUpAtMs = 0;
  /** What had been committed at its last step. */
  private seen?: number | null;
  /** Undefined until the store has been asked. */
  private isStale?: boolean;
  /** The version of the lookup tables that its live rows were joined with. */
  private tablesVersion?: number;

  constructor(
    private readonly operator: AggregateOperatorPlan,
    private readonly context: SealingContext,
  ) {
    const { plan, store, panes, lease } = context;
    const { select: query } = operator;
    const readers = placeExchanges(plan, store.partitionCount).filter(({ producer }) => producer === operator);
    const hasOutput = plan.queries.some(({ name }) => name === query.name);
    this.publisher = new Publisher(query, panes, lease, hasOutput, readers);
    this.sealer = sealerFor(operator, this.publisher, context);
  }

  /** `partitions` are those whose panes it reads. */
  async step(partitions: readonly PartitionProgress[], when: Urgency): Promise<void> {
    const { store, lease, connection, now, tables, beginsStale = false } = this.context;
    const { name, mode, grouping } = this.sealer.query;
    const entryCount = countEntries(partitions);
    // Before the first entry, a trigger would only emit the row of an empty total.
    if (entryCount === 0 && when === 'on-trigger') return;
    const tablesVersion = await tables.loadInto(connection, grouping.finish.tables);
    const hasNewTables = grouping.finish.tables.length > 0 && tablesVersion !== this.tablesVersion;
    const watermarkMicros = findCommittedWatermark(partitions, this.operator);
    const news = mode === 'append' ? watermarkMicros : entryCount;
    const nowMs = now();
    // A time before the rest means that the clock was set back.
    const isResting = when === 'on-trigger' && nowMs >= this.rest.fromMs && nowMs < this.rest.untilMs;
    if (news === this.seen && !hasNewTables) return;
    if (isResting) return this.catchUp(nowMs);
    this.isStale ??= (await store.metadataValue(staleKey(name))) !== undefined;
    const isStale = this.isStale || hasNewTables || (beginsStale && this.seen === undefined);
    if (await this.sealer.step(watermarkMicros, isStale).catch((error) => stopWith(error, store))) this.restFrom(nowMs);
    await this.publisher.passOn(watermarkMicros);
    if (this.isStale) await store.record({ metadata: new Map([[staleKey(name), null]]) }, lease);
    this.seen = news;
    this.isStale = false;
    this.tablesVersion = tablesVersion;
  }

  /** The merging is then done beside the workers, and not all at the trigger. */
  private async catchUp(nowMs: number): Promise<void> {
    const { panes, store } = this.context;
    if (Math.abs(nowMs - Math.max(this.caughtUpAtMs, this.rest.fromMs)) < CATCH_UP_MS) return;
    this.caughtUpAtMs = nowMs;
    await panes.catchUp?.(this.sealer.query).catch((error) => stopWith(error, store));
  }

  private restFrom(fromMs: number): void {
    const { mode, config } = this.sealer.query;
    const { pace, now } = this.context;
    const tookMs = pace && mode !== 'append' ? now() - fromMs : 0;
    const pacedMs = pace ? tookMs + Math.min(pace.factor * tookMs, pace.maxMs) : 0;
    this.rest = { fromMs, untilMs: fromMs + Math.max(config.triggerMs, pacedMs) };
  }
}
