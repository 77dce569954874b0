import {
  changesBetween,
  changesOutput,
  Finisher,
  finalOutput,
  type GroupedQuery,
  GroupTable,
  groupIdentities,
  isIncremental,
  isSealed,
  keepsLeaders,
  Leaders,
  type LiveRows,
  liveRowsOf,
  type PaneVersion,
  type Publication,
  STREAMS,
  sketchesOutput,
  WHOLE_STREAM,
  type WindowGroups,
} from '@tidemark/engine';
import { allRows } from '@tidemark/formats';
import type { Session } from '@tidemark/sql';
import type { Lease, PaneSummary, Store } from '@tidemark/store';
import { staleNoteOf } from '../catalog.ts';

/** One publication takes panes until it has this many groups or panes, which bounds memory in a backfill. */
const BATCH_GROUPS = 100_000;
const BATCH_PANES = 1000;

interface ReadPane extends WindowGroups, PaneVersion {
  isSealed: boolean;
  /** Each of these groups has its own row, and no other row is affected. */
  isPartial: boolean;
  sketches: Uint8Array[];
}

/** Turns one query's state into results: sealed windows once, and in update and complete modes what has changed. */
export class QuerySealer {
  private readonly finisher: Finisher;
  private readonly leaders = new Map<number, Leaders>();
  /** The live rows may not be what this SQL gives, so all are to be recomputed. */
  private isStale?: boolean;

  constructor(
    readonly query: GroupedQuery,
    private readonly store: Store,
    private readonly lease: Lease,
    session: Session,
  ) {
    this.finisher = new Finisher(query, session);
  }

  /** Every partition has committed `watermarkMicros`. Returns whether there was anything to do. */
  async step(watermarkMicros: number | null): Promise<boolean> {
    const { query, store } = this;
    this.isStale ??= (await store.note(staleNoteOf(query.name))) !== undefined;
    const { isStale } = this;
    const stored = await store.panes(query);
    const hasRowWhenEmpty = !query.window && query.grouping.keys.length === 0;
    const panes =
      stored.length === 0 && isStale && hasRowWhenEmpty ? [{ startMicros: WHOLE_STREAM, isChanged: true }] : stored;
    const hasNews = (pane: PaneSummary): boolean => query.mode !== 'append' && (pane.isChanged || isStale);
    const due = panes.filter((pane) => hasNews(pane) || isSealed(query, pane.startMicros, watermarkMicros));
    if (query.mode !== 'complete') await this.emitInBatches(due, watermarkMicros);
    else if (due.length > 0) await this.emitWhole(panes);
    if (isStale) await store.record({ notes: new Map([[staleNoteOf(query.name), null]]) }, this.lease);
    this.isStale = false;
    return due.length > 0;
  }

  private async emitInBatches(panes: readonly PaneSummary[], watermarkMicros: number | null): Promise<void> {
    let batch: ReadPane[] = [];
    let groupCount = 0;
    for (const [index, { startMicros }] of panes.entries()) {
      const pane = await this.read(startMicros, isSealed(this.query, startMicros, watermarkMicros));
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
        sealed,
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
    const outputs = [{ stream: STREAMS.changes(query.name), result: { rows } }];
    await this.store.publish(this.lease, {
      query,
      outputs,
      sealed: [],
      emitted: panes,
      liveRows: [{ startMicros: WHOLE_STREAM, changes }],
    });
  }
}
