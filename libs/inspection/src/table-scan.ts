import { setTimeout as sleep } from 'node:timers/promises';
import { readCatalog } from '@tidemark/catalog';
import { formatSize } from '@tidemark/common';
import { liveTable, scanSpilledTable } from '@tidemark/delivery';
import { sealingWindowOf, TOPICS } from '@tidemark/engine';
import type { Frame } from '@tidemark/formats';
import type { QueryPlan } from '@tidemark/sql';
import { REPAIR_KEY, type Store } from '@tidemark/store';
import { ResultScan } from './result-scan.ts';

const MAX_ATTEMPTS = 20;
/** All attempts together outlast the usual time between two checkpoints. */
const CHECKPOINT_POLL_MS = 100;

export interface TableScanOptions {
  /** Read no more than about this much of the final rows: the latest. */
  maxFinalBytes?: number;
  /** Reads the rows of windows that are open in append mode. */
  readOpenRows?: () => Promise<Frame[]>;
}

/** Why the store has let go of a query's final rows, as a clause. */
export function explainFreedResults({ config }: QueryPlan): string {
  return config.keepResults
    ? 'its earliest results are no longer kept, having passed `retention` or been freed under `keep_results: false`'
    : 'it has `keep_results: false`, so its results are freed once they are delivered';
}

/** Why results are behind what they had been, as a clause, if they are. */
export async function explainRepair(store: Store): Promise<string | undefined> {
  if ((await store.metadataValue(REPAIR_KEY)) === undefined) return undefined;
  return 'Redis lost data, and the pipeline has yet to catch up from the checkpoint that was restored';
}

/** One reading of a query's table from the store, which knows afterwards whether that was the whole table. */
export class TableScan {
  /** Why rows are missing, as a clause about the query. It is final once `frames` has ended. */
  incompleteReason?: string;

  constructor(
    private readonly store: Store,
    private readonly query: QueryPlan,
    private readonly options: TableScanOptions = {},
  ) {}

  /** The final rows that are kept, and then those that may still change. */
  async *frames(): AsyncGenerator<Frame> {
    const { store, query } = this;
    const { readOpenRows } = this.options;
    this.incompleteReason = await explainRepair(store);
    const final = new ResultScan(store, TOPICS.final(query.name), await this.findStart());
    const movesRows = sealingWindowOf(query) !== undefined && (query.mode !== 'append' || readOpenRows !== undefined);
    for (let attempt = 1; ; attempt++) {
      for await (const { rows } of final.results()) yield rows;
      if (final.gapCount > 0) this.incompleteReason ??= explainFreedResults(query);
      const spilled = scanSpilledTable(store, query);
      if (spilled) return yield* spilled;
      const unsealed = [await liveTable(store, query), ...((await readOpenRows?.()) ?? [])];
      // A window is in neither if it was sealed between the two reads, or if its rows wait for a checkpoint.
      const isPending = movesRows && (await store.hasPending(TOPICS.final(query.name)));
      const isTorn = isPending || (movesRows && (await final.hasUnread()));
      if (isPending) await sleep(CHECKPOINT_POLL_MS);
      if (isTorn && attempt < MAX_ATTEMPTS) continue;
      if (isTorn) this.incompleteReason ??= 'its windows were being sealed faster than they could be read';
      return yield* unsealed;
    }
  }

  /** What was freed by a reset is no part of the table. */
  private async findStart(): Promise<number> {
    const { store, query } = this;
    const { maxFinalBytes } = this.options;
    const topic = TOPICS.final(query.name);
    const since = (await readCatalog(store)).queries.find(({ name }) => name === query.name)?.sinceSequence ?? 0;
    if (maxFinalBytes === undefined) return since;
    const start = await store.tail(topic, maxFinalBytes);
    if (start <= (await store.bounds(topic)).trimmed) return since;
    this.incompleteReason = `it has more than ${formatSize(maxFinalBytes)} of final rows, and a request reads only the latest`;
    return start;
  }
}
