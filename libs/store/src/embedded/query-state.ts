import type { SealProgress } from '@tidemark/engine';
import {
  checkGroupCount,
  checkKeptBytes,
  checkTotalCount,
  type GroupedQuery,
  GroupTable,
  type PaneChange,
  type Publication,
} from '@tidemark/engine';
import { Pane } from '../pane.ts';
import type { PaneState } from '../store.ts';
import { LiveRowTable } from './live-row-table.ts';
import { SavedPane } from './saved-pane.ts';

/** One query's panes and live rows, in memory. Aggregates merge, so all partitions share one table a pane. */
export class QueryState {
  readonly panes = new Map<number, SavedPane>();
  readonly liveRows = new Map<number, LiveRowTable>();
  sealProgress?: SealProgress;
  carried?: Uint8Array;
  /** The tables that commits have been merged into since the last pane was opened. */
  private readonly merged = new Set<GroupTable>();

  /** Throws if the change would take its pane past the limit. Only near the limit does it look at the keys. */
  checkRoom({ startMicros, table, budgetBytes }: PaneChange, spilledCount: number): void {
    const { query } = table;
    const held = this.panes.get(startMicros)?.table(query);
    checkKeptBytes(query, table.keptBytes + (held?.keptBytes ?? 0));
    const { maxGroups, maxSpilledGroups } = query.config.limits;
    const [check, limit] =
      budgetBytes === undefined ? [checkGroupCount, maxGroups] : [checkTotalCount, maxSpilledGroups];
    const heldCount = spilledCount + (held?.groupCount ?? 0);
    if (heldCount + table.groupCount > limit)
      check(query, heldCount + (held?.findMissing(table.toGrouping()).length ?? table.toGrouping().groupCount));
  }

  add({ startMicros, table }: PaneChange): void {
    const pane = this.panes.get(startMicros);
    if (!pane) {
      this.restMerged();
      this.panes.set(startMicros, new SavedPane(table.toGrouping()));
      return;
    }
    pane.absorb(table.query, table.partial());
    pane.version++;
    if (table.query.window) this.merged.add(pane.table(table.query));
  }

  read(query: GroupedQuery, startMicros: number, which: 'all' | 'changed'): PaneState {
    return (this.panes.get(startMicros) ?? new Pane(new GroupTable(query))).read(query, which);
  }

  publish({ sealed, emitted, liveRows, sealProgress, carried }: Publication): void {
    this.sealProgress = sealProgress ?? this.sealProgress;
    this.carried = carried ?? this.carried;
    for (const { startMicros, changes } of liveRows) {
      const rows = this.liveRows.get(startMicros) ?? new LiveRowTable();
      rows.apply(changes);
      this.liveRows.set(startMicros, rows);
    }
    for (const { startMicros, version } of emitted) this.panes.get(startMicros)?.noteEmitted(version);
    for (const startMicros of sealed) {
      this.panes.delete(startMicros);
      this.liveRows.delete(startMicros);
    }
  }

  /** The input has moved on, so the earlier panes are unlikely to need their indexes again. */
  private restMerged(): void {
    for (const table of this.merged) table.rest();
    this.merged.clear();
  }
}
