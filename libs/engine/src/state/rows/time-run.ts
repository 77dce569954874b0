import type { Storage } from '@tidemark/formats';
import type { Block, Spill } from '../spill.ts';
import type { RowRecords } from './row-records.ts';
import { sortRows } from './sort-rows.ts';
import type { TimedRows } from './timed-rows.ts';
import {
  concatTimedRows,
  findFirstAt,
  findTimeSpan,
  measureTimedRows,
  takeTimedRows,
  viewTimedRows,
} from './timed-rows.ts';

/** What the runs of one queue share. */
export interface RunSpace {
  readonly storages: readonly Storage[];
  readonly records: RowRecords;
  readonly spill?: Spill;
  readonly pieceBytes: number;
  readonly budgetBytes: number;
  memoryBytes: number;
}

interface Piece {
  rows: TimedRows | Block;
  earliestMicros: number;
}

/** Batches that came one after another. They are sorted when the first row is due, and then read a piece at a time. */
export class TimeRun {
  /** Of all the rows that were added. */
  sizeBytes = 0;
  /** The earliest time among the rows that have not been read. */
  unreadMicros = Number.POSITIVE_INFINITY;
  isSorted = false;
  private batches: (TimedRows | Block)[] = [];
  private unread: Piece[] = [];
  private readonly read: TimedRows[] = [];
  /** The rows of the first piece before this one have left. */
  private next = 0;

  constructor(private readonly space: RunSpace) {}

  /** Infinite once all rows have left. */
  get earliestMicros(): number {
    return this.read.length > 0 ? this.read[0].times[this.next] : this.unreadMicros;
  }

  /** `saved` is a record of the rows that outlasts them, and is held in their place. */
  add(rows: TimedRows, saved?: Block): void {
    const sizeBytes = measureTimedRows(rows);
    this.sizeBytes += sizeBytes;
    this.unreadMicros = Math.min(this.unreadMicros, findTimeSpan(rows.times).earliestMicros);
    this.batches.push(saved ?? rows);
    if (!saved) this.space.memoryBytes += sizeBytes;
  }

  /** Pieces for which there is no room go to disk. */
  sort(): void {
    const { space } = this;
    const all = concatTimedRows(
      space.storages,
      this.batches.map((batch) => ('read' in batch ? space.records.decode(batch.read()) : batch)),
    );
    for (const batch of this.batches.splice(0)) if (!('read' in batch)) space.memoryBytes -= measureTimedRows(batch);
    const order = sortRows(all.times);
    const pieceRows = Math.ceil((order.length * space.pieceBytes) / this.sizeBytes);
    for (let from = 0; from < order.length; from += pieceRows) {
      const rows = takeTimedRows(all, order.subarray(from, from + pieceRows));
      const isKept = !space.spill || space.memoryBytes < space.budgetBytes;
      if (isKept) space.memoryBytes += measureTimedRows(rows);
      this.unread.push({
        rows: isKept ? rows : space.spill.write(space.records.listParts(rows)),
        earliestMicros: rows.times[0],
      });
    }
    this.isSorted = true;
  }

  readPiece(): void {
    if (!this.isSorted) this.sort();
    const { space } = this;
    const [{ rows: held }] = this.unread.splice(0, 1);
    const rows = 'read' in held ? space.records.decode(held.read()) : held;
    if ('read' in held) {
      space.spill?.free(held);
      space.memoryBytes += measureTimedRows(rows);
    }
    this.read.push(rows);
    this.unreadMicros = this.unread[0]?.earliestMicros ?? Number.POSITIVE_INFINITY;
  }

  /** Among the rows that have been read. */
  countBefore(micros: number): number {
    let count = -this.next;
    for (const [index, { times }] of this.read.entries())
      count += findFirstAt(times, micros, index > 0 ? 0 : this.next);
    return count;
  }

  /** Views of the rows, in order. */
  takeBefore(micros: number): TimedRows[] {
    while (this.unreadMicros < micros) this.readPiece();
    const taken: TimedRows[] = [];
    while (this.earliestMicros < micros) {
      const [rows] = this.read;
      const end = findFirstAt(rows.times, micros, this.next);
      taken.push(viewTimedRows(rows, this.next, end));
      this.next = end < rows.times.length ? end : 0;
      if (end < rows.times.length) break;
      this.read.shift();
      this.space.memoryBytes -= measureTimedRows(rows);
    }
    return taken;
  }
}
