import type { Storage, Vector } from '@tidemark/formats';
import {
  allRows,
  FrameBuilder,
  frameSizeBytes,
  KeyTable,
  rowsWhere,
  takeVector,
  withLastingRoom,
} from '@tidemark/formats';
import type { Retention } from '@tidemark/sql';
import { dropFirstRows, keepRows, shiftChains } from './keep-rows.ts';
import { hashRowKeys, pickColumns } from './row-keys.ts';
import { isAscending } from './sort-rows.ts';
import type { TimedRows } from './timed-rows.ts';
import {
  findFirstAt,
  measureTimedRows,
  measureValues,
  NO_ROW,
  pickIntegers,
  rowRange,
  takeTimes,
} from './timed-rows.ts';

/** Fewer rows than this are not worth copying to free some. */
const MIN_SWEPT_ROWS = 4096;
/** The oldest rows are freed once they are this share of all. */
const SWEPT_SHARE = 1 / 5;
/** Scattered rows cost much more to find and free, so the rows may grow this far between those sweeps. */
const SWEPT_GROWTH = 1.6;
/** What a row takes beside its columns and its time, and a key beside its columns. */
const INDEX_BYTES = { row: 8, key: 32 };
/** Keys without rows are forgotten once they are more than this share of all. Many come back before then. */
const MAX_IDLE_KEY_SHARE = 2 / 3;
/** How far the keys may grow before the idle ones are counted again. */
const COUNTED_GROWTH = 1.25;
const MAX_ROOM_RATIO = 32;

/**
 * Rows by key. Those of one key are added in the order of their times, and are a chain from the latest back. Rows are
 * linked only when a reader asks, since one that wants many keys does better to read all the rows in order.
 */
export class KeyedRows {
  times = new Float64Array(0);
  /** The number of each row's key. */
  keyOf = new Int32Array(0);
  /** For each key's number, and for each row. */
  latest = new Int32Array(0);
  earlier = new Int32Array(0);
  /** Its owner has dealt with the rows before this one. It stays right when rows are freed. */
  doneCount = 0;
  private keys: KeyTable;
  /** The columns that each row has of its own. Text keys are held once each. Equal numbers may differ, as 0 and -0 do. */
  private readonly ownColumns: number[];
  private readonly frame: FrameBuilder;
  private notes = new Int32Array(0);
  /** The rows before this one are in the chains. */
  private linkedCount = 0;
  /** Rows that come back from a store or from disk may not be. */
  private isInTimeOrder = true;
  private sweptCount = 0;
  private countedKeys = 0;

  constructor(
    private readonly storages: readonly Storage[],
    private readonly keyColumns: readonly number[],
  ) {
    this.ownColumns = [...storages.keys()].filter(
      (column) => storages[column] !== 'bytes' || !keyColumns.includes(column),
    );
    this.frame = new FrameBuilder(
      this.ownColumns.map((column) => storages[column]),
      'lasting',
    );
    this.keys = new KeyTable(keyColumns.map((column) => storages[column]));
  }

  get rowCount(): number {
    return this.frame.rowCount;
  }

  get sizeBytes(): number {
    return (
      measureTimedRows({ frame: this.frame, times: this.times }) +
      this.rowCount * INDEX_BYTES.row +
      frameSizeBytes(this.keys) +
      this.keys.rowCount * INDEX_BYTES.key
    );
  }

  /** Whether it has room for far more rows than it holds, as after a burst. */
  get isOversized(): boolean {
    return this.times.length > MAX_ROOM_RATIO * (this.rowCount + MIN_SWEPT_ROWS);
  }

  /** The number of each key, adding those that are new. */
  numberKeys(keys: readonly Vector[], rows: Int32Array): Int32Array {
    return this.keys.numbersOf(keys, rows);
  }

  /** A 0 for each key's number. The borrower may note anything there, and then leaves them all 0 again. */
  lendNotes(): Int32Array {
    this.notes = withLastingRoom(this.notes, this.keys.rowCount);
    return this.notes;
  }

  /** The number of each key, or -1 for one that is not there or has a NULL in it. */
  findKeys(keys: readonly Vector[], rowCount: number): Int32Array {
    const numbers = this.keys.find(keys, allRows(rowCount));
    for (const { nulls } of keys) for (let row = 0; row < rowCount; row++) if (nulls[row] !== 0) numbers[row] = -1;
    return numbers;
  }

  /** `numbers` are those of the rows' keys. */
  add({ frame, times }: TimedRows, numbers?: Int32Array): void {
    const first = this.rowCount;
    const keys = numbers ?? this.numberKeys(pickColumns(frame, this.keyColumns), allRows(frame.rowCount));
    this.frame.appendRows({ rowCount: frame.rowCount, vectors: pickColumns(frame, this.ownColumns) });
    const { rowCount } = this;
    this.times = withLastingRoom(this.times, rowCount);
    this.times.set(times, first);
    this.keyOf = withLastingRoom(this.keyOf, rowCount);
    this.keyOf.set(keys, first);
    this.isInTimeOrder &&= isAscending(this.times.subarray(Math.max(0, first - 1), rowCount));
  }

  take(rows: Int32Array): TimedRows {
    const vectors = this.storages.map((_, column) => this.takeColumn(column, rows));
    return { frame: { rowCount: rows.length, vectors }, times: takeTimes(this.times, rows) };
  }

  takeColumn(column: number, rows: Int32Array): Vector {
    return takeVector(...this.locate(column, rows));
  }

  /** The memory that `take` would need for these rows. */
  measure(rows: Int32Array): number {
    const measureColumn = (column: number): number => measureValues(...this.locate(column, rows));
    return this.storages.reduce(
      (size, _, column) => size + measureColumn(column),
      rows.length * this.times.BYTES_PER_ELEMENT,
    );
  }

  /** The hash of each row's key. */
  hashKeys(): Int32Array {
    return pickIntegers(hashRowKeys(this.keys.vectors, this.keys.rowCount), this.keyOf.subarray(0, this.rowCount));
  }

  /** Brings the chains up to this row, and makes room for the links of all rows and keys. */
  linkBefore(end: number): void {
    const known = this.latest.length;
    if (known < this.keys.rowCount) this.latest = withLastingRoom(this.latest, this.keys.rowCount).fill(NO_ROW, known);
    if (this.earlier.length < this.rowCount) this.earlier = withLastingRoom(this.earlier, this.rowCount);
    const { keyOf, earlier, latest } = this;
    for (let row = this.linkedCount; row < end; row++) {
      earlier[row] = latest[keyOf[row]];
      latest[keyOf[row]] = row;
    }
    this.linkedCount = Math.max(this.linkedCount, end);
  }

  /** A row before which all are earlier than this time. */
  skipBefore(micros: number): number {
    return this.isInTimeOrder ? findFirstAt(this.times, micros, 0, this.rowCount) : 0;
  }

  /** The rows of these keys. Those of one key are in their order. */
  findRows(keys: readonly Vector[], rowCount: number): Int32Array {
    const found: number[] = [];
    this.linkBefore(this.rowCount);
    for (const key of new Set(this.keys.find(keys, allRows(rowCount))))
      for (let row = key < 0 ? NO_ROW : this.latest[key]; row !== NO_ROW; row = this.earlier[row]) found.push(row);
    return Int32Array.from(found).reverse();
  }

  /** Those of the rows from `first` on that are still needed under this watermark. */
  findLive(watermarkMicros: number, { micros, rows }: Retention, first = 0): Int32Array {
    const { times, keyOf, rowCount } = this;
    const fromMicros = watermarkMicros - micros;
    if (rows === 0 && this.isInTimeOrder) return rowRange(Math.max(first, this.skipBefore(fromMicros)), rowCount);
    const live = new Int32Array(rowCount - first);
    const counts = this.lendNotes();
    const keptRows = Math.min(rows, rowCount) | 0;
    let at = live.length;
    for (let row = rowCount - 1; row >= first; row--) {
      live[at - 1] = row;
      // Whether a row has enough later ones cannot be predicted, so it is the sign of a difference, and not a branch.
      at -= times[row] >= fromMicros ? 1 : rows > 0 ? (counts[keyOf[row]]++ - keptRows) >>> 31 : 0;
    }
    if (rows > 0) for (let index = at; index < live.length; index++) counts[keyOf[live[index]]] = 0;
    return live.subarray(at);
  }

  /** Frees the rows that are no longer needed, once they are many. */
  sweep(watermarkMicros: number, retention: Retention, when: 'if-many' | 'now' = 'if-many'): void {
    const isDue =
      retention.rows === 0 && this.isInTimeOrder
        ? this.skipBefore(watermarkMicros - retention.micros) >= SWEPT_SHARE * this.rowCount + MIN_SWEPT_ROWS
        : this.rowCount >= SWEPT_GROWTH * this.sweptCount + MIN_SWEPT_ROWS;
    if (when !== 'now' && !isDue) return;
    const live = this.findLive(watermarkMicros, retention);
    const deadCount = this.rowCount - live.length;
    this.sweptCount = live.length;
    if (deadCount === 0) return;
    if (live.length === 0 || live[0] === deadCount) this.dropFirst(deadCount);
    else this.keep(live);
    const keyCount = this.keys.rowCount;
    const hasFewRows = this.rowCount < keyCount * (1 - MAX_IDLE_KEY_SHARE);
    if (when === 'now' || hasFewRows || keyCount > COUNTED_GROWTH * this.countedKeys) this.forgetIdleKeys();
  }

  private locate(column: number, rows: Int32Array): [vector: Vector, rows: Int32Array] {
    const own = this.ownColumns.indexOf(column);
    if (own >= 0) return [this.frame.vectors[own], rows];
    return [this.keys.vectors[this.keyColumns.indexOf(column)], pickIntegers(this.keyOf, rows)];
  }

  private dropFirst(count: number): void {
    const { frame, rowCount } = this;
    for (const vector of frame.vectors) dropFirstRows(vector, count);
    frame.rowCount -= count;
    this.times.copyWithin(0, count, rowCount);
    this.keyOf.copyWithin(0, count, rowCount);
    this.doneCount = Math.max(0, this.doneCount - count);
    if (this.linkedCount > 0) shiftChains(this, count, this.linkedCount);
    this.linkedCount = Math.max(0, this.linkedCount - count);
  }

  private keep(live: Int32Array): void {
    const { frame, times, keyOf, doneCount } = this;
    for (const vector of frame.vectors) keepRows(vector, live);
    frame.rowCount = live.length;
    for (let row = 0; row < live.length; row++) {
      times[row] = times[live[row]];
      keyOf[row] = keyOf[live[row]];
    }
    this.doneCount = findFirstAt(live, doneCount);
    this.isInTimeOrder ||= isAscending(times.subarray(0, live.length));
    if (this.linkedCount > 0) this.latest.fill(NO_ROW);
    this.linkedCount = 0;
  }

  private forgetIdleKeys(): void {
    const { keys: old, keyOf, rowCount } = this;
    const notes = this.lendNotes();
    for (let row = 0; row < rowCount; row++) notes[keyOf[row]] = 1;
    const live = rowsWhere(allRows(old.rowCount), (key) => notes[key] === 1);
    if (live.length < old.rowCount * (1 - MAX_IDLE_KEY_SHARE)) {
      this.keys = new KeyTable(this.keyColumns.map((column) => this.storages[column]));
      [this.latest, this.notes, this.linkedCount] = [new Int32Array(0), new Int32Array(0), 0];
      const numbers = this.numberKeys(old.vectors, live);
      for (let index = 0; index < live.length; index++) notes[live[index]] = numbers[index];
      for (let row = 0; row < rowCount; row++) keyOf[row] = notes[keyOf[row]];
    } else notes.fill(0);
    this.countedKeys = this.keys.rowCount;
  }
}
