import { RunError } from '@tidemark/common';
import {
  type FinishedPane,
  Finisher,
  firstOpenStart,
  type GroupedQuery,
  isFinal,
  type PaneChange,
  type PartitionProgress,
  readOperatorWatermark,
  type StateChange,
  type WindowGroups,
} from '@tidemark/engine';
import type { AggregateOperatorPlan, DuckConnection, PipelinePlan } from '@tidemark/sql';
import { isPassing, type PaneStore } from '@tidemark/store';
import { BATCH_PANES } from './query-sealer.ts';
import { isFinishedInWorkers } from './shares.ts';

/** All that one commit finishes is in memory at once. In a backfill beyond this, the sealer does the rest. */
const MAX_GROUPS = 1_000_000;

type Merged = WindowGroups & Pick<FinishedPane, 'groupCount' | 'sketches'>;

/** The sealer meets the same bad value or limit, and reports it, without holding up the partition's other queries. */
function leaveToSealer(error: unknown): FinishedPane[] {
  if (error instanceof RunError && !isPassing(error)) return [];
  throw error;
}

/** Merges and finishes one partition's part of the windows that a commit seals, for the queries that allow it. */
export class PartitionFinisher {
  private readonly operators: AggregateOperatorPlan[];

  /** `panes` are those of the partition alone, and `committed` is how far it has come. */
  constructor(
    plan: PipelinePlan,
    private readonly panes: PaneStore,
    private readonly connection: DuckConnection,
    private committed: PartitionProgress,
  ) {
    this.operators = plan.operators
      .filter((operator) => operator.type === 'aggregate')
      .filter((operator) => isFinishedInWorkers(plan, operator));
  }

  /** Call it before the change is committed. */
  async finish({ progress, panes }: StateChange): Promise<FinishedPane[]> {
    const finished: FinishedPane[] = [];
    for (const operator of this.operators) {
      const { select: query } = operator;
      const [before, after] = [this.committed, progress].map((one) => readOperatorWatermark(one, operator));
      if (firstOpenStart(query, before) === firstOpenStart(query, after)) continue;
      const changes = panes.filter(({ table }) => table.query === query);
      const starts = new Set([...(await this.panes.panes(query)), ...changes].map(({ startMicros }) => startMicros));
      const sealed = [...starts].filter((start) => isFinal(query, start, after) && !isFinal(query, start, before));
      const first = sealed.sort((a, b) => a - b).slice(0, BATCH_PANES);
      finished.push(...(await this.finishWindows(query, first, changes).catch(leaveToSealer)));
    }
    this.committed = progress;
    return finished;
  }

  private async merge(
    query: GroupedQuery,
    starts: readonly number[],
    changes: readonly PaneChange[],
  ): Promise<Merged[]> {
    const added = new Map(changes.map(({ startMicros, table }) => [startMicros, table]));
    const merged: Merged[] = [];
    let totalCount = 0;
    for (const startMicros of starts) {
      const { table } = await this.panes.readPane(query, startMicros, 'all');
      const change = added.get(startMicros);
      if (change) table.absorb(change.partial());
      const sketches = table.sketches.map((sketch) => sketch.union());
      merged.push({ startMicros, groups: table.results(), groupCount: table.groupCount, sketches });
      totalCount += table.groupCount;
      if (totalCount >= MAX_GROUPS) break;
    }
    return merged;
  }

  private async finishWindows(
    query: GroupedQuery,
    starts: readonly number[],
    changes: readonly PaneChange[],
  ): Promise<FinishedPane[]> {
    if (starts.length === 0) return [];
    const windows = await this.merge(query, starts, changes);
    const rows = await new Finisher(query, this.connection).eachWindow(windows);
    return windows.map(({ groups: _, ...window }, index) => ({ ...window, query: query.name, rows: rows[index] }));
  }
}
