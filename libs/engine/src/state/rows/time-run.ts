import { type Storage, takeRows } from '@tidemark/formats';
import type { Block, Spill } from '../spill.ts';
import type { RowRecords } from './row-records.ts';
import { sortValues } from './sort-rows.ts';
import type { TimedRows } from './timed-rows.ts';
import { concatTimedRows, findFirstAt, measureTimedRows, viewTimedRows } from './timed-rows.ts';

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
  add(rows: TimedRows, earliestMicros: number, saved?: Block): void {
    const sizeBytes = measureTimedRows(rows);
    this.sizeBytes += sizeBytes;
    this.unreadMicros = Math.min(this.unreadMicros, earliestMicros);
    this.batches.push(saved ?? rows);
    if (!saved) this.space.memoryBytes += sizeBytes;
  }

  /**
   * Pieces for which there is no room go to disk. Where the input is nearly in order, the few rows that overlap the `next`
   * run go to that one, so that the two need no merging.
   */
  sort(next?: TimeRun): void {
    const { space } = this;
    const { frame, times: given } = this.takeBatches();
    const { rows: order, values: times } = sortValues(given);
    const take = (from: number, to: number): TimedRows => ({
      frame: takeRows(frame, order.subarray(from, to)),
      times: times.slice(from, to),
    });
    const overlap = next && !next.isSorted ? findFirstAt(times, next.unreadMicros) : 0;
    const end = overlap > times.length / 2 ? overlap : times.length;
    if (end < times.length) next?.prepend(take(end, times.length));
    const pieceRows = Math.ceil((times.length * space.pieceBytes) / this.sizeBytes);
    for (let from = 0; from < end; from += pieceRows)
      this.unread.push(this.hold(take(from, Math.min(end, from + pieceRows))));
    this.isSorted = true;
  }

  /** The run has been sorted. */
  readPiece(): void {
    const { space } = this;
    const [{ rows: held }] = this.unread.splice(0, 1);
    const rows = this.load(held);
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

  /** Views of the rows, in order. The run has been sorted. */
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

  /** At least the waiting rows before this time. Among those of one time, the order is that of arrival. */
  *scan(micros: number): Generator<TimedRows> {
    for (const [index, rows] of this.read.entries())
      yield viewTimedRows(rows, index > 0 ? 0 : this.next, rows.times.length);
    for (const held of this.batches) yield this.load(held);
    for (const { rows, earliestMicros } of this.unread) if (earliestMicros < micros) yield this.load(rows);
  }

  /** Replaces the rows that `scan` gives with what `narrow` leaves of them. The run has been sorted, and stays so. */
  sift(micros: number, narrow: (rows: TimedRows) => TimedRows): void {
    const later = this.unread.splice(this.unread.findLastIndex(({ earliestMicros }) => earliestMicros < micros) + 1);
    const pieces: Piece[] = [];
    for (const rows of this.scan(micros)) {
      const kept = narrow(rows);
      if (kept.frame.rowCount > 0) pieces.push(this.hold(kept));
    }
    this.discard();
    this.read.length = 0;
    this.next = 0;
    this.unread = [...pieces, ...later];
    this.unreadMicros = this.unread[0]?.earliestMicros ?? Number.POSITIVE_INFINITY;
  }

  /** Gives up its memory and its pieces on disk. A saved batch is not its own to free. */
  discard(): void {
    const { space } = this;
    const pieces = this.unread.map(({ rows }) => rows);
    for (const held of pieces) if ('read' in held) space.spill?.free(held);
    for (const held of [...this.read, ...this.batches, ...pieces])
      if (!('read' in held)) space.memoryBytes -= measureTimedRows(held);
  }

  private hold(rows: TimedRows): Piece {
    const { space } = this;
    const isKept = !space.spill || space.memoryBytes < space.budgetBytes;
    if (isKept) space.memoryBytes += measureTimedRows(rows);
    return { rows: isKept ? rows : space.spill.write(space.records.listParts(rows)), earliestMicros: rows.times[0] };
  }

  private load(held: TimedRows | Block): TimedRows {
    return 'read' in held ? this.space.records.decode(held.read()) : held;
  }

  private prepend(rows: TimedRows): void {
    const sizeBytes = measureTimedRows(rows);
    this.batches.unshift(rows);
    this.sizeBytes += sizeBytes;
    this.space.memoryBytes += sizeBytes;
  }

  private takeBatches(): TimedRows {
    const { space } = this;
    const batches = this.batches.splice(0);
    for (const held of batches) if (!('read' in held)) space.memoryBytes -= measureTimedRows(held);
    return concatTimedRows(
      space.storages,
      batches.map((held) => this.load(held)),
    );
  }
}
