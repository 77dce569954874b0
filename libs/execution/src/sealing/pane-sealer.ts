import {
  changesOutput,
  encodeLiveRows,
  Finisher,
  finalOutput,
  findChanges,
  findIdentities,
  type GroupedQuery,
  GroupTable,
  identifyGroups,
  isFinal,
  isIncremental,
  keepsFamilies,
  keepsLeaders,
  Leaders,
  type LiveRows,
  type PaneVersion,
  type ResultChanges,
  RowFamilies,
  sealedThrough,
  sketchesOutput,
  TOPICS,
  WHOLE_STREAM,
  type WindowGroups,
} from '@tidemark/engine';
import type { Frame } from '@tidemark/formats';
import { allRows } from '@tidemark/formats';
import type { DuckConnection } from '@tidemark/sql';
import type { PaneStore, PaneSummary } from '@tidemark/store';
import type { Publisher } from './publisher.ts';
import type { QuerySealer } from './query-sealer.ts';
import { BATCH_GROUPS, BATCH_PANES } from './query-sealer.ts';

interface ReadPane extends WindowGroups, PaneVersion {
  isSealed: boolean;
  /** Each of these groups has its own row, and no other row is affected. */
  isPartial: boolean;
  /** Given if these groups are whole families, and no other row is affected. */
  families?: RowFamilies;
  sketches: Uint8Array[];
  hasMore?: boolean;
}

/** For a query whose panes are its windows, or that has none. It emits sealed windows once, and in update and complete modes what has changed. */
export class PaneSealer implements QuerySealer {
  private readonly finisher: Finisher;
  private readonly leaders = new Map<number, Leaders>();
  private readonly families = new Map<number, RowFamilies>();
  private isStale = false;

  constructor(
    readonly query: GroupedQuery,
    private readonly store: PaneStore,
    private readonly publisher: Publisher,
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
      const read = (): Promise<ReadPane> => this.read(startMicros, isFinal(this.query, startMicros, watermarkMicros));
      let pane = await read();
      for (; pane.hasMore; pane = await read()) await this.emit([pane]);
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
    const mayNarrow = !isSealedNow && !this.isStale;
    const isPartial = mayNarrow && isIncremental(query);
    const {
      table,
      groups: changed,
      version,
      hasMore,
    } = await this.store.readPane(
      query,
      startMicros,
      query.mode === 'append' ? 'all' : 'changed',
      isPartial ? BATCH_GROUPS : undefined,
    );
    const families = mayNarrow ? this.families.get(startMicros) : undefined;
    let narrowed = isPartial ? changed : undefined;
    if (families) narrowed = table.findSharing(query.grouping.finish.partitionKeys, changed);
    else if (mayNarrow) narrowed ??= this.leaders.get(startMicros)?.candidates(table, changed);
    const sketches = isSealedNow ? table.sketches.map((sketch) => sketch.union()) : [];
    const pane = { startMicros, version, isSealed: isSealedNow, isPartial, families, sketches, hasMore };
    if (table.groupCount > 0 || query.grouping.keys.length > 0) return { ...pane, groups: table.results(narrowed) };
    const empty = new GroupTable(query);
    empty.addTotalGroup();
    return { ...pane, groups: empty.results() };
  }

  private async emit(panes: readonly ReadPane[]): Promise<void> {
    const { query } = this;
    const rows = await this.finisher.eachWindow(panes);
    const liveRows: { startMicros: number; changes: ResultChanges }[] = [];
    for (const [index, pane] of query.mode === 'update' ? panes.entries() : []) {
      const { startMicros, groups, isPartial, families } = pane;
      const before = await this.store.liveRows(
        query.name,
        startMicros,
        isPartial ? identifyGroups(query, groups) : families?.take(groups),
      );
      const after = encodeLiveRows(query, rows[index]);
      liveRows.push({ startMicros, changes: findChanges(query, before, rows[index], after) });
      this.noteLeaders(pane, after);
      this.noteFamilies(pane, rows[index], after);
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
    await this.publisher.publish({ query, outputs, sealed, emitted: [...panes], liveRows });
  }

  private noteFamilies(
    { startMicros, isSealed, families = new RowFamilies(this.query) }: ReadPane,
    output: Frame,
    rows: LiveRows,
  ): void {
    this.families.delete(startMicros);
    if (isSealed || !keepsFamilies(this.query)) return;
    families.add(output, rows);
    this.families.set(startMicros, families);
  }

  private noteLeaders({ startMicros, groups, isSealed: isOver }: ReadPane, rows: LiveRows): void {
    const { query } = this;
    this.leaders.delete(startMicros);
    if (isOver || !keepsLeaders(query)) return;
    const liveRowOf = findIdentities(rows, identifyGroups(query, groups));
    this.leaders.set(
      startMicros,
      new Leaders(
        query,
        groups,
        allRows(groups.rowCount).filter((group) => liveRowOf[group] >= 0),
      ),
    );
  }

  private async emitWhole(summaries: readonly PaneSummary[]): Promise<void> {
    const { query } = this;
    const panes: ReadPane[] = [];
    for (const { startMicros } of summaries) panes.push(await this.read(startMicros, false));
    const rows = await this.finisher.together(panes);
    const changes = findChanges(query, await this.store.liveRows(query.name, WHOLE_STREAM), rows);
    const outputs = [{ topic: TOPICS.changes(query.name), result: { rows } }];
    await this.publisher.publish({
      query,
      outputs,
      sealed: [],
      emitted: panes,
      liveRows: [{ startMicros: WHOLE_STREAM, changes }],
    });
  }
}
