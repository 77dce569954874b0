import type { Vector } from '@tidemark/formats';
import { isBlocklistName } from '@tidemark/pipeline';
import type { HopPlan, RowFailure } from '@tidemark/sql';
import { breaksTiesByArrival } from '../arrival-order.ts';
import { checkGroupCount, longKeys } from '../limits.ts';
import { RowStage } from '../rows/row-stage.ts';
import { GroupTable } from '../state/group-table.ts';
import type { GroupedQuery } from '../state/partials.ts';
import { maySpillGroups } from '../state/spill.ts';
import { BEFORE_ANY_WATERMARK, stretchAt, WHOLE_STREAM, windowsOfPane } from '../time/panes.ts';
import { findNextStart, firstOpenStart } from '../time/windows.ts';
import type { Batch, Operator, OperatorChanges, OperatorContext } from './operator.ts';

const MIN_RESTED_GROUPS = 1024;

/**
 * A worker's half of an aggregate, in any kind of window or in none, and of the top rows of each key. It gathers what rows
 * add to each pane. Partials merge, so it needs no exchange; the sealer finishes them.
 */
export class Aggregate implements Operator {
  private readonly stage: RowStage;
  private readonly needsPositions: boolean;
  private readonly budgetBytes?: number;
  private panes = new Map<number, GroupTable>();
  /** The tables that have had rows since the last pane was opened, those worth resting, and those that have rested. */
  private readonly busy = new Set<GroupTable>();
  private readonly large = new Set<GroupTable>();
  private readonly rested = new WeakSet<GroupTable>();

  constructor(
    private readonly query: GroupedQuery,
    context: OperatorContext,
  ) {
    this.stage = new RowStage(query, context);
    this.needsPositions = breaksTiesByArrival(query);
    // The store holds one table for all partitions.
    if (context.spill && maySpillGroups(query)) this.budgetBytes = context.spill.budgetBytes * context.partition.count;
  }

  async push(batch: Batch): Promise<void> {
    const { query, stage } = this;
    const watermarkMicros = stage.watermarkFor(batch);
    const firstOpenMicros = firstOpenStart(query, watermarkMicros);
    for await (const { frame, rows, times, window, parents } of stage.run(batch, false, this.findLongKeys)) {
      const positions = this.needsPositions ? new Float64Array(rows[rows.length - 1] + 1) : undefined;
      if (positions) for (const row of rows) positions[row] = batch.origin.positionOf(parents?.[row] ?? row);
      const rowsByPane =
        window && window.type !== 'session' && times
          ? times.byPane((micros) => stretchAt(window, micros, firstOpenMicros), rows)
          : new Map([[window ? (watermarkMicros ?? BEFORE_ANY_WATERMARK) : WHOLE_STREAM, rows]]);
      for (const [pane, paneRows] of rowsByPane) {
        const table = this.openPane(pane);
        table.add(frame.vectors, paneRows, positions);
        checkGroupCount(query, table.groupCount);
      }
    }
  }

  takeChanges(): OperatorChanges {
    const { window } = this.query;
    if (window?.type === 'hop' && window.sharing === 'commit') this.spreadToWindows(window);
    const panes = [...this.panes].map(([startMicros, table]) => ({
      startMicros,
      table,
      budgetBytes: this.budgetBytes,
    }));
    this.panes = new Map();
    for (const table of this.large) table.dropIndexes();
    this.large.clear();
    this.busy.clear();
    return { panes };
  }

  private readonly findLongKeys = (values: readonly Vector[], rows: Int32Array): RowFailure[] => {
    const { name, grouping, config } = this.query;
    // A blocklist's query must show every decision, and its stream has already measured the keys.
    if (isBlocklistName(name)) return [];
    return longKeys(
      'group',
      grouping.keys.map((index) => values[index]),
      rows,
      config.limits.maxKeyBytes,
    );
  };

  private spreadToWindows(window: HopPlan): void {
    const shared = [...this.panes].sort(([a], [b]) => a - b);
    this.panes = new Map();
    for (const [pane, table] of shared) {
      const partial = table.partial();
      const { firstMicros, lastMicros } = windowsOfPane(window, pane);
      for (let start = firstMicros; start <= lastMicros; start = findNextStart(window, start))
        this.openPane(start).absorb(partial);
    }
  }

  private openPane(pane: number): GroupTable {
    if (!this.panes.has(pane)) this.restIdlePanes();
    const table = this.panes.get(pane) ?? new GroupTable(this.query);
    this.panes.set(pane, table);
    if (table.groupCount >= MIN_RESTED_GROUPS && !this.rested.has(table)) this.large.add(table);
    this.busy.add(table);
    return table;
  }

  /** In a backlog, panes wait long for the watermark after their last row. Each rests only once, in case more come. */
  private restIdlePanes(): void {
    for (const table of this.large) {
      if (this.busy.has(table)) continue;
      table.dropIndexes();
      this.rested.add(table);
      this.large.delete(table);
    }
    this.busy.clear();
  }
}
