import {
  changesBetween,
  changesOutput,
  Finisher,
  finalOutput,
  type GroupedQuery,
  GroupTable,
  groupIdentities,
  isFinal,
  isIncremental,
  keepsLeaders,
  Leaders,
  type LiveRows,
  liveRowsOf,
  type PaneVersion,
  type Publication,
  sealedThrough,
  sketchesOutput,
  TOPICS,
  WHOLE_STREAM,
  type WindowGroups,
} from '@tidemark/engine';
import { allRows } from '@tidemark/formats';
import type { DuckConnection } from '@tidemark/sql';
import type { Lease, PaneSummary, Store } from '@tidemark/store';
import type { QuerySealer } from './query-sealer.ts';
import { BATCH_GROUPS, BATCH_PANES } from './query-sealer.ts';

interface ReadPane extends WindowGroups, PaneVersion {
  isSealed: boolean;
  /** Each of these groups has its own row, and no other row is affected. */
  isPartial: boolean;
  sketches: Uint8Array[];
}

/** For a query whose panes are its windows, or that has none. It emits sealed windows once, and in update and complete modes what has changed. */
export class PaneSealer implements QuerySealer {
  private readonly finisher: Finisher;
  private readonly leaders = new Map<number, Leaders>();
  private isStale = false;

  constructor(
    readonly query: GroupedQuery,
    private readonly store: Store,
    private readonly lease: Lease,
    connection: DuckConnection,
  ) {
    this.finisher = new Finisher(query, connection);
  }

  async step(watermarkMicros: number | null, isStale: boolean): Promise<boolean> {
    const { query, store } = this;
    this.isStale = isStale;
    const stored = await store.panes(query);
    const hasRowWhenEmpty = !query.window && query.grouping.keys.length === 0;
    const panes =
      stored.length === 0 && isStale && hasRowWhenEmpty ? [{ startMicros: WHOLE_STREAM, isChanged: true }] : stored;
    const hasNews = (pane: PaneSummary): boolean => query.mode !== 'append' && (pane.isChanged || isStale);
    const due = panes.filter((pane) => hasNews(pane) || isFinal(query, pane.startMicros, watermarkMicros));
    if (query.mode !== 'complete') await this.emitInBatches(due, watermarkMicros);
    else if (due.length > 0) await this.emitWhole(panes);
    return due.length > 0;
  }

  private async emitInBatches(panes: readonly PaneSummary[], watermarkMicros: number | null): Promise<void> {
    let batch: ReadPane[] = [];
    let groupCount = 0;
    for (const [index, { startMicros }] of panes.entries()) {
      const pane = await this.read(startMicros, isFinal(this.query, startMicros, watermarkMicros));
      batch.push(pane);
      groupCount += pane.groups.rowCount;
      if (groupCount < BATCH_GROUPS && batch.length < BATCH_PANES && index < panes.length - 1) continue;
      await this.emit(batch);
      batch = [];
      groupCount = 0;
    }
  }

  private async read(startMicros: number, isSealedNow: boolean): Promise<ReadPane> {
    const { query } = this;
    const {
      table,
      groups: changed,
      version,
    } = await this.store.readPane(query, startMicros, query.mode === 'append' ? 'all' : 'changed');
    const mayNarrow = !isSealedNow && !this.isStale;
    const isPartial = mayNarrow && isIncremental(query);
    const narrowed = isPartial
      ? changed
      : mayNarrow
        ? this.leaders.get(startMicros)?.candidates(table, changed)
        : undefined;
    const sketches = isSealedNow ? table.sketches.map((sketch) => sketch.union()) : [];
    const pane = { startMicros, version, isSealed: isSealedNow, isPartial, sketches };
    if (table.groupCount > 0 || query.grouping.keys.length > 0) return { ...pane, groups: table.results(narrowed) };
    const empty = new GroupTable(query);
    empty.addTotalGroup();
    return { ...pane, groups: empty.results() };
  }

  private async emit(panes: readonly ReadPane[]): Promise<void> {
    const { query } = this;
    const rows = await this.finisher.eachWindow(panes);
    const liveRows: Publication['liveRows'] = [];
    for (const [index, pane] of query.mode === 'update' ? panes.entries() : []) {
      const { startMicros, groups, isPartial } = pane;
      const before = await this.store.liveRows(
        query.name,
        startMicros,
        isPartial ? groupIdentities(query, groups) : undefined,
      );
      const after = liveRowsOf(query, rows[index]);
      liveRows.push({ startMicros, changes: changesBetween(before, after) });
      this.noteLeaders(pane, after);
    }
    const sealedPanes = panes.filter((pane) => pane.isSealed);
    const sealed = sealedPanes.map((pane) => pane.startMicros);
    const outputs = [
      ...changesOutput(
        query,
        liveRows.map(({ changes }) => changes),
        sealedThrough(query, sealed),
      ),
      ...finalOutput(
        query,
        sealed,
        rows.filter((_, index) => panes[index].isSealed),
      ),
      ...sketchesOutput(
        query,
        sealed,
        sealedPanes.map((pane) => pane.sketches),
      ),
    ];
    await this.store.publish(this.lease, { query, outputs, sealed, emitted: [...panes], liveRows });
  }

  private noteLeaders({ startMicros, groups, isSealed: isOver }: ReadPane, rows: LiveRows): void {
    const { query } = this;
    this.leaders.delete(startMicros);
    if (isOver || !keepsLeaders(query)) return;
    const identities = groupIdentities(query, groups);
    this.leaders.set(
      startMicros,
      new Leaders(
        query,
        groups,
        allRows(groups.rowCount).filter((group) => rows.has(identities[group])),
      ),
    );
  }

  private async emitWhole(summaries: readonly PaneSummary[]): Promise<void> {
    const { query } = this;
    const panes: ReadPane[] = [];
    for (const { startMicros } of summaries) panes.push(await this.read(startMicros, false));
    const rows = await this.finisher.together(panes);
    const changes = changesBetween(await this.store.liveRows(query.name, WHOLE_STREAM), liveRowsOf(query, rows));
    const outputs = [{ topic: TOPICS.changes(query.name), result: { rows } }];
    await this.store.publish(this.lease, {
      query,
      outputs,
      sealed: [],
      emitted: panes,
      liveRows: [{ startMicros: WHOLE_STREAM, changes }],
    });
  }
}
