import type { Vector } from '@tidemark/formats';
import { type GroupedQuery, GroupTable } from '../../state/group-table.ts';

const MIN_RESTED_GROUPS = 1024;

/** Rows of one frame, by their panes. */
export interface PaneRows {
  /** The query's `values`. */
  values: readonly Vector[];
  rowsByPane: ReadonlyMap<number, Int32Array>;
  positions?: Float64Array;
}

/** What rows have added to each pane since the last commit. */
export class OpenPanes {
  readonly tables = new Map<number, GroupTable>();
  readonly rowCounts = new Map<number, number>();
  /** The tables that have had rows since the last pane was opened, and those that are large enough to rest. */
  private readonly busy = new Set<GroupTable>();
  private readonly large = new Set<GroupTable>();

  /** The tables of the `ungrouped` panes make a group of each event. */
  constructor(
    private readonly query: GroupedQuery,
    private readonly ungrouped: ReadonlySet<number> = new Set(),
  ) {}

  add({ values, rowsByPane, positions }: PaneRows): void {
    if ([...rowsByPane.keys()].some((pane) => !this.tables.has(pane))) this.restIdle();
    for (const [pane, rows] of rowsByPane) {
      const table = this.open(pane);
      table.add(values, rows, positions);
      this.rowCounts.set(pane, (this.rowCounts.get(pane) ?? 0) + rows.length);
      this.busy.add(table);
      if (table.groupCount >= MIN_RESTED_GROUPS) this.large.add(table);
    }
  }

  open(pane: number): GroupTable {
    const table = this.tables.get(pane) ?? new GroupTable(this.query, !this.ungrouped.has(pane));
    this.tables.set(pane, table);
    return table;
  }

  /** In a backlog, panes wait long for the watermark after their last row. */
  private restIdle(): void {
    for (const table of this.large) {
      if (this.busy.has(table)) continue;
      table.rest();
      this.large.delete(table);
    }
    this.busy.clear();
  }
}
