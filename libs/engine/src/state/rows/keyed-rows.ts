import type { Storage, Vector } from '@tidemark/formats';
import { allRows, FrameBuilder, frameSizeBytes, KeyTable, rowsWhere, withRoom } from '@tidemark/formats';
import type { Retention } from '@tidemark/sql';
import { dropFirstRows, keepRows, shiftChains } from './keep-rows.ts';
import { pickColumns } from './row-keys.ts';
import type { TimedRows } from './timed-rows.ts';
import { measureTimedRows, NO_ROW } from './timed-rows.ts';

/** Fewer rows than this are not worth copying to free some. */
const MIN_SWEPT_ROWS = 4096;
/** How far the rows may grow between sweeps. The oldest rows are much cheaper to free than scattered ones. */
const SWEPT_GROWTH = { oldest: 1.35, scattered: 2 };
/** What a row takes beside its columns and its time, and a key beside its columns. */
const INDEX_BYTES = { row: 8, key: 32 };
/** Keys without rows are forgotten once they are more than this share of all. Many come back before then. */
const MAX_IDLE_KEY_SHARE = 2 / 3;

/** Rows by key. Those of one key are a chain, from the latest back, and are linked in the order of their times. */
export class KeyedRows {
  readonly frame: FrameBuilder;
  times = new Float64Array(0);
  /** For each key's number, and for each row. */
  latest = new Int32Array(0);
  earlier = new Int32Array(0);
  /** Its owner has dealt with the rows before this one. It stays right when rows are freed. */
  doneCount = 0;
  private keys: KeyTable;
  private keyOf = new Int32Array(0);
  /** For counting each key's rows. All are 0 between uses. */
  private tallies = new Int32Array(0);
  private sweptCount = 0;

  constructor(
    private readonly storages: readonly Storage[],
    private readonly keyColumns: readonly number[],
  ) {
    this.frame = new FrameBuilder(storages);
    this.keys = new KeyTable(keyColumns.map((column) => storages[column]));
  }

  get rowCount(): number {
    return this.frame.rowCount;
  }

  get sizeBytes(): number {
    return (
      measureTimedRows(this) +
      this.rowCount * INDEX_BYTES.row +
      frameSizeBytes(this.keys) +
      this.keys.rowCount * INDEX_BYTES.key
    );
  }

  /** The number of each key, adding those that are new. */
  numberKeys(keys: readonly Vector[], rows: Int32Array): Int32Array {
    const known = this.keys.rowCount;
    const numbers = this.keys.numbersOf(keys, rows);
    this.latest = withRoom(this.latest, this.keys.rowCount).fill(NO_ROW, known, this.keys.rowCount);
    return numbers;
  }

  /** The number of each key, or -1 for one that is not there or has a NULL in it. */
  findKeys(keys: readonly Vector[], rowCount: number): Int32Array {
    const numbers = this.keys.find(keys, allRows(rowCount));
    for (const { nulls } of keys) for (let row = 0; row < rowCount; row++) if (nulls[row] !== 0) numbers[row] = -1;
    return numbers;
  }

  /** Adds rows, which no chain holds until they are linked. `numbers` are those of their keys. */
  append({ frame, times }: TimedRows, numbers?: Int32Array): void {
    const first = this.rowCount;
    const keys = numbers ?? this.numberKeys(pickColumns(frame, this.keyColumns), allRows(frame.rowCount));
    this.frame.appendRows(frame);
    const { rowCount } = this;
    this.times = withRoom(this.times, rowCount);
    this.times.set(times, first);
    this.keyOf = withRoom(this.keyOf, rowCount);
    this.keyOf.set(keys, first);
    this.earlier = withRoom(this.earlier, rowCount);
  }

  link(from: number, to: number): void {
    const { keyOf, earlier, latest } = this;
    for (let row = from; row < to; row++) {
      earlier[row] = latest[keyOf[row]];
      latest[keyOf[row]] = row;
    }
  }

  /** Appends and links. */
  add(rows: TimedRows, numbers?: Int32Array): void {
    const first = this.rowCount;
    this.append(rows, numbers);
    this.link(first, this.rowCount);
  }

  /** The rows of these keys. Those of one key are in their order. */
  findRows(keys: readonly Vector[], rowCount: number): Int32Array {
    const found: number[] = [];
    for (const key of new Set(this.keys.find(keys, allRows(rowCount))))
      for (let row = key < 0 ? NO_ROW : this.latest[key]; row !== NO_ROW; row = this.earlier[row]) found.push(row);
    return Int32Array.from(found).reverse();
  }

  /** Those of the rows from `first` on that are still needed under this watermark. */
  findLive(watermarkMicros: number, { micros, rows }: Retention, first = 0): Int32Array {
    const { times, keyOf, rowCount } = this;
    const fromMicros = watermarkMicros - micros;
    const live = new Int32Array(rowCount - first);
    if (rows > 0) this.tallies = withRoom(this.tallies, this.keys.rowCount);
    const counts = this.tallies;
    let at = live.length;
    for (let row = rowCount - 1; row >= first; row--)
      if (times[row] >= fromMicros || (rows > 0 && counts[keyOf[row]]++ < rows)) live[--at] = row;
    if (rows > 0) for (let index = at; index < live.length; index++) counts[keyOf[live[index]]] = 0;
    return live.subarray(at);
  }

  /** Frees the rows that are no longer needed, once there are enough more than after the last time. All must be linked. */
  sweep(watermarkMicros: number, retention: Retention, when: 'if-grown' | 'now' = 'if-grown'): void {
    const growth = retention.rows === 0 ? SWEPT_GROWTH.oldest : SWEPT_GROWTH.scattered;
    if (when !== 'now' && this.rowCount < growth * this.sweptCount + MIN_SWEPT_ROWS) return;
    const live = this.findLive(watermarkMicros, retention);
    const deadCount = this.rowCount - live.length;
    this.sweptCount = live.length;
    if (deadCount === 0) return;
    if (live[0] === deadCount) this.dropFirst(deadCount);
    else this.keep(live);
    this.forgetIdleKeys();
  }

  private dropFirst(count: number): void {
    const { frame, rowCount } = this;
    for (const vector of frame.vectors) dropFirstRows(vector, count);
    frame.rowCount -= count;
    this.times.copyWithin(0, count, rowCount);
    this.keyOf.copyWithin(0, count, rowCount);
    this.doneCount = Math.max(0, this.doneCount - count);
    shiftChains(this, count, rowCount);
  }

  private keep(live: Int32Array): void {
    const { frame, times, keyOf, doneCount } = this;
    for (const vector of frame.vectors) keepRows(vector, live);
    frame.rowCount = live.length;
    this.doneCount = 0;
    for (let row = 0; row < live.length; row++) {
      times[row] = times[live[row]];
      keyOf[row] = keyOf[live[row]];
      if (live[row] < doneCount) this.doneCount++;
    }
    this.relink();
  }

  private relink(): void {
    this.latest.fill(NO_ROW);
    this.link(0, this.rowCount);
  }

  private forgetIdleKeys(): void {
    const { keys: old, keyOf, latest } = this;
    let idleCount = 0;
    for (let key = 0; key < old.rowCount; key++) idleCount += latest[key] >>> 31;
    if (idleCount <= old.rowCount * MAX_IDLE_KEY_SHARE) return;
    const live = rowsWhere(allRows(old.rowCount), (key) => latest[key] !== NO_ROW);
    this.keys = new KeyTable(this.keyColumns.map((column) => this.storages[column]));
    [this.latest, this.tallies] = [new Int32Array(0), new Int32Array(0)];
    const numbers = this.numberKeys(old.vectors, live);
    // The old heads of the chains are done with, and serve to map old numbers to new.
    for (let index = 0; index < live.length; index++) latest[live[index]] = numbers[index];
    for (let row = 0; row < this.rowCount; row++) keyOf[row] = latest[keyOf[row]];
    this.relink();
  }
}
