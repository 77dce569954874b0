import type { Vector } from '@tidemark/formats';
import { isBlocklistName } from '@tidemark/pipeline';
import type { HopPlan, RowFailure } from '@tidemark/sql';
import { breaksTiesByArrival } from '../../arrival-order.ts';
import { checkGroupCount, longKeys } from '../../limits.ts';
import { RowStage } from '../../rows/row-stage.ts';
import type { GroupedQuery } from '../../state/partials.ts';
import { maySpillGroups } from '../../state/spill.ts';
import { BEFORE_ANY_WATERMARK, stretchAt, WHOLE_STREAM, windowsOfPane } from '../../time/panes.ts';
import { findNextStart, firstOpenStart } from '../../time/windows.ts';
import type { Batch, Operator, OperatorChanges, OperatorContext } from '../operator.ts';
import { OpenPanes } from './open-panes.ts';
import { Shards } from './shards.ts';

/** With this many groups for each row, grouping a commit saves its merge less than it costs. */
const MIN_UNGROUPED_SHARE = 0.6;
const MIN_UNGROUPED_GROUPS = 1024;
/** One commit in this many is grouped all the same, to see whether keys have begun to repeat. */
const TRIAL_COMMITS = 16;

/**
 * A worker's half of an aggregate, in any kind of window or in none, and of the top rows of each key. It gathers what rows
 * add to each pane. Partials merge, so it needs no exchange; the sealer finishes them.
 */
export class Aggregate implements Operator {
  private readonly stage: RowStage;
  private readonly needsPositions: boolean;
  private readonly budgetBytes?: number;
  private panes: OpenPanes;
  /** Since the last commit. */
  private rowCount = 0;
  private commitCount = 0;
  private shards?: Shards;
  /** It changes only between commits, when no shard holds a group. */
  private isSharded = false;

  constructor(
    private readonly query: GroupedQuery,
    private readonly context: OperatorContext,
  ) {
    this.stage = new RowStage(query, context);
    this.needsPositions = breaksTiesByArrival(query);
    this.panes = new OpenPanes(query);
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
      const added = { values: frame.vectors, rowsByPane, positions };
      this.rowCount += rows.length;
      if (this.isSharded) await this.shards?.add(this.panes, added, frame.rowCount);
      else this.panes.add(added);
      for (const pane of rowsByPane.keys()) {
        const table = this.panes.tables.get(pane);
        if (table?.isGrouping) checkGroupCount(query, table.groupCount);
      }
    }
  }

  async prepareCommit(): Promise<void> {
    if (this.isSharded) await this.shards?.gather(this.panes);
    this.isSharded = false;
  }

  takeChanges(): OperatorChanges {
    const { window } = this.query;
    if (this.isSharded) throw new TypeError('an aggregate was committed before its shards were gathered');
    this.chooseSharding();
    if (window?.type === 'hop' && window.sharing === 'commit') this.spreadToWindows(window);
    const { budgetBytes } = this;
    const panes = [...this.panes.tables].map(([startMicros, table]) => ({ startMicros, table, budgetBytes }));
    // Most are only read from here on, and the next commit's tables take over the memory.
    for (const { table } of panes) table.dropIndexes();
    this.rowCount = 0;
    this.panes = new OpenPanes(this.query, this.chooseUngrouped());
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

  /** The next commit is taken to be like this one. */
  private chooseSharding(): void {
    const { threads } = this.context;
    if (!threads || this.query.grouping.keys.length === 0 || this.rowCount < threads.minRows) return;
    const sizeBytes = [...this.panes.tables.values()].reduce((size, table) => size + table.estimateBytes(), 0);
    this.isSharded = sizeBytes >= threads.minTableBytes;
    if (this.isSharded) this.shards ??= new Shards(this.query, threads);
  }

  /**
   * The panes whose keys hardly repeat within a commit. The embedded store looks each of a commit's groups up in its own table,
   * so their events go to it as they are. On Redis that would be more to send and to keep.
   */
  private chooseUngrouped(): Set<number> {
    const { tables, rowCounts } = this.panes;
    if (!this.context.spill || this.isSharded || ++this.commitCount % TRIAL_COMMITS === 0) return new Set();
    const isVaried = ([pane, rowCount]: [number, number]): boolean =>
      (tables.get(pane)?.groupCount ?? 0) >= Math.max(MIN_UNGROUPED_GROUPS, rowCount * MIN_UNGROUPED_SHARE);
    return new Set([...rowCounts].filter(isVaried).map(([pane]) => pane));
  }

  private spreadToWindows(window: HopPlan): void {
    const shared = [...this.panes.tables].sort(([a], [b]) => a - b);
    this.panes = new OpenPanes(this.query);
    for (const [pane, table] of shared) {
      const partial = table.partial();
      const { firstMicros, lastMicros } = windowsOfPane(window, pane);
      for (let start = firstMicros; start <= lastMicros; start = findNextStart(window, start))
        this.panes.open(start).absorb(partial);
    }
  }
}
