import type { Storage } from '@tidemark/formats';
import type { Block, Spill } from '../spill.ts';
import type { RowRecords } from './row-records.ts';
import { type RunSpace, TimeRun } from './time-run.ts';
import type { TimedRows } from './timed-rows.ts';
import { concatTimedRows, findTimeSpan, measureTimedRows, sortTimedRows, takeTimedRows } from './timed-rows.ts';

const SLICE_ROWS = 32_768;
const SLICE_BYTES = 4 << 20;
const PIECE_BYTES = { least: 128, most: 128 << 10 };
const PIECES_PER_RUN = 24;
/** Input in no order of time needs a piece of every run in memory, so runs grow with the queue, up to this size. */
const MAX_RUN_BYTES = 16 << 20;

/** Rows that leave in the order of time, and among equals of arrival. It is a merge sort that can use the disk. */
export class TimeQueue {
  /** Of the rows that wait, in memory or not. */
  sizeBytes = 0;
  rowCount = 0;
  /** In the order of arrival. */
  private runs: TimeRun[] = [];
  private readonly space: RunSpace;

  constructor(storages: readonly Storage[], records: RowRecords, spill: Spill | undefined, budgetBytes: number) {
    const pieceBytes = Math.max(PIECE_BYTES.least, Math.min(PIECE_BYTES.most, budgetBytes / 64));
    this.space = { storages, records, spill, pieceBytes, budgetBytes, memoryBytes: 0 };
  }

  get memoryBytes(): number {
    return this.space.memoryBytes;
  }

  /** Half of the budget is left for the runs that are being read. */
  get isFull(): boolean {
    return this.space.memoryBytes >= this.space.budgetBytes / 2;
  }

  /** `saved` is a record of the rows that outlasts them, and is held in their place. */
  add(rows: TimedRows, saved?: Block, { earliestMicros } = findTimeSpan(rows.times)): void {
    if (rows.frame.rowCount === 0) return;
    const { space, runs } = this;
    const runBytes = Math.max(PIECES_PER_RUN * space.pieceBytes, Math.min(MAX_RUN_BYTES, this.sizeBytes / 128));
    const last = runs.at(-1);
    if (!last || last.isSorted || last.sizeBytes >= runBytes) runs.push(new TimeRun(space));
    const run = runs[runs.length - 1];
    run.add(rows, earliestMicros, saved);
    this.rowCount += rows.frame.rowCount;
    this.sizeBytes += measureTimedRows(rows);
    if (!saved && run.sizeBytes >= runBytes && space.memoryBytes > space.budgetBytes) run.sort();
  }

  /**
   * The least time that has a slice of rows before it, or `limitMicros` if that comes first. A slice has at least
   * `leastRows`. The answer follows from the rows alone, and not from how they are held.
   */
  findSliceEnd(limitMicros: number, leastRows = 0): number {
    const fitting = Math.ceil((SLICE_BYTES * this.rowCount) / Math.max(1, this.sizeBytes));
    const wanted = Math.max(1, leastRows, Math.min(SLICE_ROWS, fitting));
    if (this.rowCount < wanted) return limitMicros;
    const due = this.runs.filter((run) => run.earliestMicros < limitMicros);
    if (due.length === 0) return limitMicros;
    const begun = due.filter((run) => run.isSorted);
    const isEnough = (micros: number): boolean =>
      begun.reduce((sum, run) => sum + run.countBefore(micros), 0) >= wanted;
    for (;;) {
      const next = due.reduce((first, run) => (run.unreadMicros < first.unreadMicros ? run : first));
      const readMicros = Math.min(next.unreadMicros, limitMicros);
      if (isEnough(readMicros)) {
        const earliestMicros = due.reduce((least, run) => Math.min(least, run.earliestMicros), readMicros);
        return bisect(earliestMicros, readMicros, isEnough);
      }
      if (readMicros === limitMicros) return limitMicros;
      if (!next.isSorted) {
        next.sort(this.runs[this.runs.indexOf(next) + 1]);
        begun.push(next);
      }
      next.readPiece();
    }
  }

  /** At least the rows before this time, in no order. They go on waiting. */
  *scan(micros: number): Generator<TimedRows> {
    for (const run of this.runs) if (run.earliestMicros < micros) yield* run.scan(micros);
  }

  /** Keeps only the rows that `pick` gives, ascending. It must give all those from this time on. */
  sift(micros: number, pick: (rows: TimedRows) => Int32Array): void {
    const narrow = (rows: TimedRows): TimedRows => {
      const kept = takeTimedRows(rows, pick(rows));
      this.rowCount -= rows.frame.rowCount - kept.frame.rowCount;
      this.sizeBytes -= measureTimedRows(rows) - measureTimedRows(kept);
      return kept;
    };
    for (const run of this.runs.splice(0)) {
      // Far out of order, a run is due at many watermarks. So only its due pieces are read, and it is not sorted again.
      if (run.isSorted && run.earliestMicros < micros) run.sift(micros, narrow);
      if (run.isSorted || run.earliestMicros >= micros) {
        if (run.earliestMicros < Number.POSITIVE_INFINITY) this.runs.push(run);
        continue;
      }
      for (const rows of run.scan(micros)) {
        this.deduct(rows);
        this.add(takeTimedRows(rows, pick(rows)));
      }
      run.discard();
    }
  }

  takeBefore(micros: number): TimedRows {
    const parts = this.runs.flatMap((run, index) => {
      if (run.earliestMicros >= micros) return [];
      if (!run.isSorted) run.sort(this.runs[index + 1]);
      return run.takeBefore(micros);
    });
    if (parts.length > 0) this.runs = this.runs.filter((run) => run.earliestMicros < Number.POSITIVE_INFINITY);
    const rows = sortTimedRows(concatTimedRows(this.space.storages, parts));
    this.deduct(rows);
    return rows;
  }

  private deduct(rows: TimedRows): void {
    this.rowCount -= rows.frame.rowCount;
    this.sizeBytes -= measureTimedRows(rows);
  }
}

/** The least integer above `low` that passes the test, given that `high` does. */
function bisect(low: number, high: number, passes: (value: number) => boolean): number {
  const middle = Math.floor(low / 2 + high / 2);
  if (middle <= low || middle >= high) return high;
  return passes(middle) ? bisect(low, middle, passes) : bisect(middle, high, passes);
}
