import type { Storage } from '@tidemark/formats';
import { allRows, DOUBLE, rowsWhere, storagesOf, withRoom } from '@tidemark/formats';
import type { JoinPlan } from '@tidemark/sql';
import { keepsUnmatchedLeft, keepsUnmatchedRight } from '@tidemark/sql';
import { shareBudget } from '../../state/rows/budget.ts';
import { JoinRows } from '../../state/rows/join-rows.ts';
import { PendingRows } from '../../state/rows/pending-rows.ts';
import { RowRecords } from '../../state/rows/row-records.ts';
import { TimeQueue } from '../../state/rows/time-queue.ts';
import type { TimedRows } from '../../state/rows/timed-rows.ts';
import { viewDoubles } from '../../state/rows/timed-rows.ts';
import type { Spill } from '../../state/spill.ts';

/** Which rows have had a match. Rows are numbered as they are released, and are forgotten in the same order. */
export class MatchFlags {
  private flags = new Uint8Array(0);
  /** The number of the row at the start of `flags`. */
  private base = 0;
  private first = 0;
  private end = 0;

  /** Numbers so many more rows. */
  number(count: number): Float64Array {
    if (this.first - this.base > this.end - this.first) {
      this.flags = this.flags.slice(this.first - this.base, this.end - this.base);
      this.base = this.first;
    }
    const numbers = new Float64Array(count);
    for (let row = 0; row < count; row++) numbers[row] = this.end++;
    this.flags = withRoom(this.flags, this.end - this.base);
    return numbers;
  }

  /** Returns whether the row had a match before. */
  mark(number: number): boolean {
    const wasMatched = this.flags[number - this.base] === 1;
    this.flags[number - this.base] = 1;
    return wasMatched;
  }

  /** Forgets the oldest rows, and returns those of them that had no match. */
  takeUnmatched(count: number): Int32Array {
    const start = this.first - this.base;
    this.first += count;
    return rowsWhere(allRows(count), (row) => this.flags[start + row] === 0);
  }
}

/** What an interval join holds of one input. */
export class IntervalSide {
  readonly pending: PendingRows;
  /** If `flags` is given, each row has its number as a last column. */
  readonly rows: JoinRows;
  /** How long after its time a row can still find a match. */
  readonly reachMicros: number;
  readonly keepsUnmatched: boolean;
  /** Given if a row's result depends on whether it has had a match. */
  readonly flags?: MatchFlags;
  /** With `flags`, the released rows until their reach ends. Unless unmatched rows come out, only their times. */
  readonly open: TimeQueue;

  constructor(plan: JoinPlan, port: number, spill: Spill | undefined) {
    const { inputs, keys, kind, minGapMicros, maxGapMicros } = plan;
    const { columns } = inputs[port];
    this.reachMicros = Math.max(0, port === 0 ? maxGapMicros : -minGapMicros);
    this.keepsUnmatched = port === 0 ? keepsUnmatchedLeft(kind) : keepsUnmatchedRight(kind);
    if (this.keepsUnmatched || (kind === 'semi' && port === 0)) this.flags = new MatchFlags();
    const storages: Storage[] = [...storagesOf(columns), ...(this.flags ? [DOUBLE.storage] : [])];
    const openColumns = this.keepsUnmatched ? columns : [];
    this.pending = new PendingRows(plan, port, spill);
    this.rows = new JoinRows(storages, keys[port], 'time', spill);
    this.open = new TimeQueue(
      storagesOf(openColumns),
      new RowRecords(plan, openColumns),
      spill,
      shareBudget(spill, 'queue'),
    );
  }

  get memoryBytes(): number {
    return this.pending.queue.memoryBytes + this.rows.memoryBytes + this.open.memoryBytes;
  }

  get sizeBytes(): number {
    return Math.max(this.pending.segments.sizeBytes, this.pending.queue.sizeBytes + this.rows.sizeBytes);
  }

  /** Takes the rows that the watermark releases, with the columns of `rows`. */
  release(watermarkMicros: number, keptMicros: number): TimedRows {
    const released = this.pending.takeBefore(watermarkMicros, keptMicros);
    if (!this.flags) return released;
    const { frame, times } = released;
    const { rowCount, vectors } = frame;
    this.open.add(this.keepsUnmatched ? released : { frame: { rowCount, vectors: [] }, times });
    return { frame: { rowCount, vectors: [...vectors, viewDoubles(this.flags.number(rowCount))] }, times };
  }
}
