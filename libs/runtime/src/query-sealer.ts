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
  liveRowsOf,
  type PaneVersion,
  type Publication,
  STREAMS,
  WHOLE_STREAM,
  type WindowGroups,
} from '@tidemark/engine';
import type { Session } from '@tidemark/sql';
import type { PaneStore, PaneSummary } from '@tidemark/store';

/** One publication takes panes until it has this many groups or panes, which bounds memory in a backfill. */
const BATCH_GROUPS = 200_000;
const BATCH_PANES = 2000;

interface ReadPane extends WindowGroups, PaneVersion {
  isSealed: boolean;
  /** Only the groups that changed were read. */
  isPartial: boolean;
}

/** Turns one query's state into results: sealed windows once, and in update and complete modes what has changed. */
export class QuerySealer {
  private readonly finisher: Finisher;

  /** `isStale` says that the live rows may not be what this SQL gives, so the first step recomputes them all. */
  constructor(
    readonly query: GroupedQuery,
    private readonly store: PaneStore,
    session: Session,
    private isStale: boolean,
  ) {
    this.finisher = new Finisher(query, session);
  }

  /** Every partition has committed `watermarkMicros`. Returns whether there was anything to do. */
  async step(watermarkMicros: number | null): Promise<boolean> {
    const { query, isStale } = this;
    const stored = await this.store.panes(query);
    const hasRowWhenEmpty = !query.window && query.grouping.keys.length === 0;
    const panes =
      stored.length === 0 && isStale && hasRowWhenEmpty ? [{ startMicros: WHOLE_STREAM, isChanged: true }] : stored;
    const hasNews = (pane: PaneSummary): boolean => query.mode !== 'append' && (pane.isChanged || isStale);
    const due = panes.filter((pane) => hasNews(pane) || isSealed(query, pane.startMicros, watermarkMicros));
    if (query.mode === 'complete') {
      if (due.length > 0) await this.emitWhole(panes);
    } else await this.emitInBatches(due, watermarkMicros);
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
    const isPartial = isIncremental(query) && !isSealedNow && !this.isStale;
    const { table, groups, version } = await this.store.readPane(query, startMicros, isPartial ? 'changed' : 'all');
    const pane = { startMicros, version, isSealed: isSealedNow, isPartial };
    if (table.groupCount > 0 || query.grouping.keys.length > 0) return { ...pane, groups: table.results(groups) };
    const empty = new GroupTable(query);
    empty.addTotalGroup();
    return { ...pane, groups: empty.results() };
  }

  private async emit(panes: readonly ReadPane[]): Promise<void> {
    const { query } = this;
    const rows = await this.finisher.eachWindow(panes);
    const liveRows: Publication['liveRows'] = [];
    for (const [index, { startMicros, groups, isPartial }] of query.mode === 'update' ? panes.entries() : []) {
      const before = await this.store.liveRows(
        query.name,
        startMicros,
        isPartial ? groupIdentities(query, groups) : undefined,
      );
      liveRows.push({ startMicros, changes: changesBetween(before, liveRowsOf(query, rows[index])) });
    }
    const sealed = panes.filter((pane) => pane.isSealed).map((pane) => pane.startMicros);
    const outputs = [
      ...changesOutput(
        query,
        liveRows.map(({ changes }) => changes),
      ),
      ...finalOutput(
        query,
        sealed,
        rows.filter((_, index) => panes[index].isSealed),
      ),
    ];
    await this.store.publish({ query: query.name, outputs, sealed, emitted: [...panes], liveRows });
  }

  private async emitWhole(summaries: readonly PaneSummary[]): Promise<void> {
    const { query } = this;
    const panes: ReadPane[] = [];
    for (const { startMicros } of summaries) panes.push(await this.read(startMicros, false));
    const rows = await this.finisher.together(panes);
    const changes = changesBetween(await this.store.liveRows(query.name, WHOLE_STREAM), liveRowsOf(query, rows));
    const outputs = [{ stream: STREAMS.changes(query.name), result: { rows } }];
    await this.store.publish({
      query: query.name,
      outputs,
      sealed: [],
      emitted: panes,
      liveRows: [{ startMicros: WHOLE_STREAM, changes }],
    });
  }
}
