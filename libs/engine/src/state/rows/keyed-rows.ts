import type { Storage, Vector } from '@tidemark/formats';
import { allRows, FrameBuilder, frameSizeBytes, withRoom } from '@tidemark/formats';
import type { Retention } from '@tidemark/sql';
import { KeyTable } from '../key-table.ts';
import type { TimedRows } from './timed-rows.ts';
import { takeTimedRows } from './timed-rows.ts';

export const NO_ROW = -1;

/** Fewer rows than this are not worth copying to free some. */
const MIN_SWEPT_ROWS = 4096;
/** What a row takes beside its columns. */
const INDEX_BYTES = 32;

/** Rows by key. Those of one key are a chain, from the latest back, and are linked in the order of their times. */
export class KeyedRows {
  frame: FrameBuilder;
  times = new Float64Array(0);
  /** For each key's number, and for each row. */
  latest = new Int32Array(0);
  earlier = new Int32Array(0);
  isMatched = new Uint8Array(0);
  /** Its owner has dealt with the rows before this one. It stays right when rows are freed. */
  doneCount = 0;
  private keys: KeyTable;
  private keyOf = new Int32Array(0);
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
    return frameSizeBytes(this.frame) + this.rowCount * INDEX_BYTES;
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

  /** Adds rows, which no chain holds until they are linked. */
  append({ frame, times }: TimedRows): void {
    const first = this.rowCount;
    const keys = this.keyColumns.map((column) => frame.vectors[column]);
    const numbers = this.numberKeys(keys, allRows(frame.rowCount));
    this.frame.appendRows(frame);
    const { rowCount } = this;
    this.times = withRoom(this.times, rowCount);
    this.times.set(times, first);
    this.keyOf = withRoom(this.keyOf, rowCount);
    this.keyOf.set(numbers, first);
    this.earlier = withRoom(this.earlier, rowCount);
    this.isMatched = withRoom(this.isMatched, rowCount);
  }

  link(row: number): void {
    const key = this.keyOf[row];
    this.earlier[row] = this.latest[key];
    this.latest[key] = row;
  }

  /** Appends and links. */
  add(rows: TimedRows): void {
    const first = this.rowCount;
    this.append(rows);
    for (let row = first; row < this.rowCount; row++) this.link(row);
  }

  /** Those of the rows from `first` on that are still needed under this watermark. */
  findLive(watermarkMicros: number, { micros, rows }: Retention, first = 0): Int32Array {
    const { times, keyOf } = this;
    const fromMicros = watermarkMicros - micros;
    const live = new Int32Array(this.rowCount - first);
    const counts = rows > 0 && first === 0 ? new Int32Array(this.keys.rowCount) : [];
    let at = live.length;
    for (let row = this.rowCount - 1; row >= first; row--) {
      if (times[row] >= fromMicros) live[--at] = row;
      else if ((counts[keyOf[row]] ?? 0) < rows) {
        counts[keyOf[row]] = (counts[keyOf[row]] ?? 0) + 1;
        live[--at] = row;
      }
    }
    return live.subarray(at);
  }

  /** Frees the rows that are no longer needed, once there are twice as many as after the last time. All must be linked. */
  sweep(watermarkMicros: number, retention: Retention, when: 'if-grown' | 'now' = 'if-grown'): void {
    if (when !== 'now' && this.rowCount < 2 * this.sweptCount + MIN_SWEPT_ROWS) return;
    const live = this.findLive(watermarkMicros, retention);
    this.sweptCount = live.length;
    if (live.length === this.rowCount) return;
    const { isMatched, doneCount } = this;
    const kept = takeTimedRows(this, live);
    this.frame = new FrameBuilder(this.storages);
    this.keys = new KeyTable(this.keyColumns.map((column) => this.storages[column]));
    this.times = new Float64Array(0);
    [this.latest, this.earlier, this.keyOf] = [0, 0, 0].map(() => new Int32Array(0));
    this.isMatched = new Uint8Array(live.length);
    this.doneCount = 0;
    for (let row = 0; row < live.length; row++) {
      this.isMatched[row] = isMatched[live[row]];
      if (live[row] < doneCount) this.doneCount++;
    }
    this.add(kept);
  }
}
