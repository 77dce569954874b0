import type { Column, Frame } from '@tidemark/formats';
import { allRows, withRoom } from '@tidemark/formats';
import type { JoinPlan } from '@tidemark/sql';
import { RowProgram } from '@tidemark/sql';
import { gather } from '../../rows/expanded-rows.ts';
import { NO_ROW, type TimedRows } from '../../state/rows/timed-rows.ts';
import type { OperatorContext } from '../operator.ts';

/** Pairs are tried against a join's other conditions this many at a time. */
export const PAIRS_PER_TRIAL = 32_768;

/** Rows of the left and the right side of a join. A side without one has NO_ROW. */
export class Pairs {
  length = 0;
  private leftRows = new Int32Array(0);
  private rightRows = new Int32Array(0);

  get lefts(): Int32Array {
    return this.leftRows.subarray(0, this.length);
  }

  get rights(): Int32Array {
    return this.rightRows.subarray(0, this.length);
  }

  add(left: number, right: number): void {
    if (this.length === this.leftRows.length) {
      this.leftRows = withRoom(this.leftRows, this.length + 64);
      this.rightRows = withRoom(this.rightRows, this.length + 64);
    }
    this.leftRows[this.length] = left;
    this.rightRows[this.length++] = right;
  }

  /** Takes out the first pairs. */
  shift(count: number): { lefts: Int32Array; rights: Int32Array } {
    const taken = { lefts: this.leftRows.slice(0, count), rights: this.rightRows.slice(0, count) };
    this.leftRows.copyWithin(0, count, this.length);
    this.rightRows.copyWithin(0, count, this.length);
    this.length -= count;
    return taken;
  }
}

export type PairRows = Pick<Pairs, 'lefts' | 'rights'>;

/** Tries pairs against a join's conditions, and makes its rows of them. */
export class PairJoiner {
  private readonly columns: Column[];
  private readonly program: RowProgram;
  private readonly tested: Set<number>;

  constructor(
    private readonly plan: JoinPlan,
    private readonly context: OperatorContext,
  ) {
    this.columns = plan.inputs.flatMap(({ columns }) => columns);
    this.program = new RowProgram({ inputs: this.columns, filters: plan.conditions, values: [] }, context.connection);
    this.tested = new Set(plan.conditions.flatMap(({ reads }) => reads));
  }

  /** The indexes of the pairs that match. One on which a condition fails does not, and unless `isReplay` is a dead letter. */
  async test(left: Frame, right: Frame, pairs: PairRows, isReplay = false): Promise<Int32Array> {
    const all = allRows(pairs.lefts.length);
    if (this.plan.conditions.length === 0 || all.length === 0) return all;
    const { rows, failures } = await this.program.run(
      this.pair(left, right, pairs, (column) => this.tested.has(column)),
      all,
    );
    const failed = failures.length > 0 && !isReplay && this.pair(left, right, pairs, () => true);
    if (failed)
      for (const { row, reason } of failures)
        this.context.fail(this.plan.query ?? '', this.columns, failed, row, reason);
    return rows;
  }

  /** The join's rows. Each has its left side's time, or the right's where there is no left. */
  join(left: TimedRows, right: TimedRows, pairs: PairRows): TimedRows {
    const { outputs } = this.plan;
    const { lefts, rights } = pairs;
    const { rowCount, vectors } = this.pair(left.frame, right.frame, pairs, (column) => outputs.includes(column));
    const times = new Float64Array(rowCount);
    for (let row = 0; row < rowCount; row++)
      times[row] = lefts[row] === NO_ROW ? right.times[rights[row]] : left.times[lefts[row]];
    return { frame: { rowCount, vectors: outputs.map((column) => vectors[column]) }, times };
  }

  private pair(left: Frame, right: Frame, { lefts, rights }: PairRows, isRead: (column: number) => boolean): Frame {
    const [leftCount, rightCount] = this.plan.inputs.map(({ columns }) => columns.length);
    const vectors = [
      ...gather(left.vectors.slice(0, leftCount), lefts, isRead),
      ...gather(right.vectors.slice(0, rightCount), rights, (column) => isRead(leftCount + column)),
    ];
    return { rowCount: lefts.length, vectors };
  }
}
