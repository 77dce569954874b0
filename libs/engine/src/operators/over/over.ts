import type { Vector } from '@tidemark/formats';
import { allRows } from '@tidemark/formats';
import type { OverPlan } from '@tidemark/sql';
import { checkStateSize } from '../../limits.ts';
import { History } from '../../state/rows/history.ts';
import { PendingRows } from '../../state/rows/pending-rows.ts';
import { pickColumns } from '../../state/rows/row-keys.ts';
import { measureTimedRows, type TimedRows, takeTimedRows } from '../../state/rows/timed-rows.ts';
import { batchMadeRows, traceRelease } from '../made-rows.ts';
import type { Batch, Operator, OperatorChanges, OperatorContext } from '../operator.ts';
import { compactRows } from '../operator.ts';
import { Arena } from './arena.ts';
import { computeInDuck } from './duck-terms.ts';
import { OwnTerms } from './own-terms.ts';
import { findReach } from './reach.ts';

/** Slices grow no further than this to keep up with the earlier rows that they read. */
const MAX_SLICE_ROWS = 1 << 19;
/** Slices double up to this size in any backlog, since a longer one finds its earlier rows closer together. */
const BACKLOG_SLICE_BYTES = 3 << 20;

function sizeNextSlice(slice: TimedRows, earlierCount: number): number {
  const growth = Math.min(2, BACKLOG_SLICE_BYTES / measureTimedRows(slice));
  return Math.min(MAX_SLICE_ROWS, Math.max(earlierCount >> 1, Math.floor(growth * slice.frame.rowCount)));
}

/**
 * Window functions in the order of time. As the watermark releases a slice of rows, the functions are computed over them and
 * over the earlier rows of their keys that they can reach. A running function goes on from its result for the last of those.
 */
export class Over implements Operator {
  private readonly pending: PendingRows;
  /** Each row has the keys, the operands, and the running results. */
  private readonly history: History;
  private arena = new Arena();
  private own?: OwnTerms;
  private isBehind = false;
  /** Under a backlog a slice is as long as what the last one read, so that long frames are not read too often. */
  private sliceRows = 0;

  constructor(
    private readonly plan: OverPlan,
    private readonly context: OperatorContext,
  ) {
    const { inputs, keys, operands, results, running, retention } = plan;
    const columns = [
      ...[...keys[0], ...operands].map((column) => inputs[0].columns[column]),
      ...running.map((index) => results[index]),
    ];
    this.pending = new PendingRows(plan, 0, context.spill);
    this.history = new History(plan, columns, [...keys[0].keys()], retention, context.spill);
  }

  get stateBytes(): number {
    return this.pending.queue.sizeBytes + this.history.sizeBytes;
  }

  async restore(): Promise<void> {
    const { changelogs, connection } = this.context;
    this.own = await OwnTerms.prepare(this.plan, connection);
    this.pending.restore(changelogs, this.releasedBefore);
    this.history.restore(changelogs, this.releasedBefore);
  }

  async push(batch: Batch): Promise<void> {
    const { plan, pending, history } = this;
    pending.add(compactRows(batch));
    checkStateSize(
      plan,
      () => pending.queue.memoryBytes + history.memoryBytes,
      () => history.settle(this.releasedBefore, 'now'),
    );
  }

  findStep(watermarkMicros: number): number {
    const stepMicros = this.pending.queue.findSliceEnd(watermarkMicros, this.sliceRows);
    this.isBehind = stepMicros < watermarkMicros;
    return stepMicros;
  }

  async advance(watermarkMicros: number): Promise<void> {
    const { plan, context } = this;
    const slice = this.pending.takeBefore(watermarkMicros);
    const { frame, times } = slice;
    const endsBacklog = this.sliceRows > 0 && !this.isBehind;
    this.sliceRows = 0;
    const results = frame.rowCount > 0 && (await this.compute(slice));
    this.history.settle(watermarkMicros);
    if (endsBacklog) this.arena = new Arena();
    if (!results) return;
    const rows = { frame: { rowCount: frame.rowCount, vectors: [...frame.vectors, ...results] }, times };
    await context.emit(batchMadeRows(rows, plan.columns, traceRelease(plan.id, context, times), context));
  }

  takeChanges(): OperatorChanges {
    return { changelogs: [...this.pending.takeChanges(this.releasedBefore), ...this.history.takeWrites()] };
  }

  private get releasedBefore(): number {
    return this.context.watermarkMicros ?? Number.NEGATIVE_INFINITY;
  }

  /** Returns the results for the rows, and adds the rows to the history. */
  private async compute(slice: TimedRows): Promise<Vector[]> {
    const { plan, history, arena } = this;
    arena.reset();
    const { frame, times } = slice;
    const { rowCount } = frame;
    const keys = pickColumns(frame, plan.keys[0]);
    const table = history.open(keys, rowCount);
    const numbers = table.numberKeys(keys, allRows(rowCount));
    const reach = findReach(table, numbers, times, plan.retention, arena);
    if (this.isBehind) this.sliceRows = sizeNextSlice(slice, reach.rows.length);
    const { results, order } =
      this.own?.compute(slice, table, reach, arena) ??
      (await computeInDuck(plan, this.context.connection, slice, table, reach));
    const vectors = [...keys, ...pickColumns(frame, plan.operands), ...plan.running.map((index) => results[index])];
    const rows = { frame: { rowCount, vectors }, times };
    const ordered = order ? takeTimedRows(rows, order) : rows;
    table.add(ordered, order ? order.map((row) => numbers[row]) : numbers);
    history.add(ordered, table);
    return results;
  }
}
