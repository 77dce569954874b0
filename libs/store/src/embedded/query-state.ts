import {
  type GroupedQuery,
  GroupTable,
  type LiveRows,
  type PaneChange,
  type PartialGroups,
  type Publication,
} from '@tidemark/engine';
import { allRows } from '@tidemark/formats';
import type { PaneState } from '../store.ts';

export class Pane {
  version = 0;
  /** The groups with events that no publication has covered. */
  changed: Set<number> | 'all' = 'all';

  /** A pane read from a checkpoint stays a partial until it is used, since its query may be gone or about to be reset. */
  constructor(private content: GroupTable | PartialGroups) {}

  get isChanged(): boolean {
    return this.changed === 'all' || this.changed.size > 0;
  }

  table(query: GroupedQuery): GroupTable {
    if (this.content instanceof GroupTable) return this.content;
    const table = new GroupTable(query);
    table.absorb(this.content);
    this.content = table;
    return table;
  }

  partial(): PartialGroups {
    return this.content instanceof GroupTable ? this.content.partial() : this.content;
  }
}

/** One query's panes and live rows, in memory. Aggregates merge, so all partitions share one table a pane. */
export class QueryState {
  readonly panes = new Map<number, Pane>();
  readonly liveRows = new Map<number, LiveRows>();

  add({ startMicros, table }: PaneChange): void {
    const pane = this.panes.get(startMicros);
    if (!pane) {
      this.panes.set(startMicros, new Pane(table));
      return;
    }
    const groups = pane.table(table.query).absorb(table.partial());
    pane.version++;
    if (pane.changed !== 'all') for (const group of groups) pane.changed.add(group);
  }

  read(query: GroupedQuery, startMicros: number, which: 'all' | 'changed'): PaneState {
    const pane = this.panes.get(startMicros) ?? new Pane(new GroupTable(query));
    const table = pane.table(query);
    const groups =
      which === 'all' || pane.changed === 'all' ? allRows(table.groupCount) : Int32Array.from(pane.changed).sort();
    return { table, groups, version: pane.version };
  }

  publish({ sealed, emitted, liveRows }: Publication): void {
    for (const { startMicros, changes } of liveRows) {
      const rows = this.liveRows.get(startMicros) ?? new Map();
      for (const identity of changes.removals.keys()) rows.delete(identity);
      for (const [identity, row] of changes.upserts) rows.set(identity, row);
      this.liveRows.set(startMicros, rows);
    }
    for (const { startMicros, version } of emitted) {
      const pane = this.panes.get(startMicros);
      if (pane?.version === version) pane.changed = new Set();
    }
    for (const startMicros of sealed) {
      this.panes.delete(startMicros);
      this.liveRows.delete(startMicros);
    }
  }
}
