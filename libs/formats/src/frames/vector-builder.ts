import { STRIDE_BYTES } from './byte-copier.ts';
import { gatherNulls, gatherOffsets, gatherTexts, gatherWords, shiftOffsets } from './gather.ts';
import { type NumberArray, withLastingRoom, withRoom } from './room.ts';
import {
  allRows,
  type Cell,
  type Frame,
  isRowRange,
  type Storage,
  storeInt64,
  type Vector,
  WORDS_PER_VALUE,
} from './vector.ts';

/** A lasting vector is an operator's state, which stays on its thread. */
type Life = 'brief' | 'lasting';

const NO_BYTES = new Uint8Array(0);
const NO_WORDS = new Int32Array(0);
const NO_DOUBLES = new Float64Array(0);
/** Below this, a loop beats making the view that `set` needs. */
const SHORT_COPY_BYTES = 48;
/** Likewise for `fill`. */
const BULK_ROWS = 32;

/** A vector that grows. Hot loops reserve room and then write to its arrays directly. */
export class VectorBuilder implements Vector {
  nulls: Uint8Array = NO_BYTES;
  words: Int32Array = NO_WORDS;
  doubles: Float64Array = NO_DOUBLES;
  offsets: Int32Array = NO_WORDS;
  bytes: Uint8Array = NO_BYTES;
  length = 0;
  private readonly width: number;

  constructor(
    readonly storage: Storage,
    capacity = 4,
    private readonly life: Life = 'brief',
  ) {
    this.width = WORDS_PER_VALUE[storage];
    this.reserveRows(Math.max(1, capacity));
  }

  /** Makes room for `count` more rows. */
  reserveRows(count: number): void {
    if (this.length + count <= this.nulls.length) return;
    this.nulls = this.grow(this.nulls, this.length + count);
    if (this.width === 0) {
      this.offsets = this.grow(this.offsets, this.nulls.length + 1);
      return;
    }
    this.words = this.grow(this.words, this.nulls.length * this.width);
    if (this.storage === 'float64') this.doubles = new Float64Array(this.words.buffer);
  }

  /** Makes room for `count` more bytes of text. */
  reserveBytes(count: number): void {
    this.bytes = this.grow(this.bytes, this.offsets[this.length] + count);
  }

  appendNull(): void {
    const row = this.addRow(1);
    if (this.width === 0) this.offsets[row + 1] = this.offsets[row];
    else for (let word = row * this.width; word < (row + 1) * this.width; word++) this.words[word] = 0;
  }

  /** Appends NULLs until there are `length` rows. */
  padTo(length: number): void {
    const { length: first, width } = this;
    if (length - first < BULK_ROWS) {
      while (this.length < length) this.appendNull();
      return;
    }
    this.reserveRows(length - first);
    this.nulls.fill(1, first, length);
    if (width === 0) this.offsets.fill(this.offsets[first], first + 1, length + 1);
    else this.words.fill(0, first * width, length * width);
    this.length = length;
  }

  appendInteger(value: number | bigint): void {
    const at = this.addRow(0) * this.width;
    if (typeof value === 'bigint') {
      for (let word = 0; word < this.width; word++) {
        this.words[at + word] = Number(BigInt.asIntN(32, value >> BigInt(32 * word)));
      }
      return;
    }
    storeInt64(this.words, at, value);
    if (this.width === 4) this.words[at + 2] = this.words[at + 3] = value < 0 ? -1 : 0;
  }

  appendDouble(value: number): void {
    const row = this.addRow(0);
    this.doubles[row] = value;
  }

  appendBytes(source: Uint8Array, start = 0, end = source.length): void {
    this.reserveBytes(end - start);
    const row = this.addRow(0);
    const bytes = this.bytes;
    let at = this.offsets[row];
    this.offsets[row + 1] = at + end - start;
    if (end - start > SHORT_COPY_BYTES) bytes.set(source.subarray(start, end), at);
    else for (let from = start; from < end; from++) bytes[at++] = source[from];
  }

  /** Appends a stored value, or text as UTF-8. */
  append(value: Cell | string): void {
    if (value === null) this.appendNull();
    else if (typeof value === 'string') this.appendBytes(Buffer.from(value));
    else if (typeof value === 'object') this.appendBytes(value);
    else if (this.storage === 'float64') this.appendDouble(Number(value));
    else this.appendInteger(value);
  }

  appendFrom(source: Vector, sourceRow: number): void {
    const width = this.width;
    if (source.nulls[sourceRow] !== 0) this.appendNull();
    else if (width === 0) this.appendBytes(source.bytes, source.offsets[sourceRow], source.offsets[sourceRow + 1]);
    else {
      const at = this.addRow(0) * width;
      for (let word = 0; word < width; word++) this.words[at + word] = source.words[sourceRow * width + word];
    }
  }

  /** As `appendFrom` for each row, with the room made once. */
  appendRows(source: Vector, rows: Int32Array): void {
    this.reserveRows(rows.length);
    if (rows.length >= BULK_ROWS && isRowRange(rows)) {
      this.appendRange(source, rows[0], rows.length);
      return;
    }
    const { width, length: first } = this;
    gatherNulls(source.nulls, rows, this.nulls, first);
    if (width > 0) gatherWords(source.words, rows, this.words, first, width);
    else {
      gatherOffsets(source.offsets, rows, this.offsets, first);
      this.reserveBytes(this.offsets[first + rows.length] - this.offsets[first] + STRIDE_BYTES);
      gatherTexts(source, rows, this, first);
    }
    this.length += rows.length;
  }

  private appendRange({ nulls, words, offsets, bytes }: Vector, from: number, count: number): void {
    const { width, length: first } = this;
    this.nulls.set(nulls.subarray(from, from + count), first);
    if (width > 0) this.words.set(words.subarray(from * width, (from + count) * width), first * width);
    else {
      this.reserveBytes(offsets[from + count] - offsets[from]);
      this.bytes.set(bytes.subarray(offsets[from], offsets[from + count]), this.offsets[first]);
      shiftOffsets(offsets, from, count, this.offsets, first);
    }
    this.length += count;
  }

  private grow<T extends NumberArray>(array: T, length: number): T {
    return this.life === 'brief' ? withRoom(array, length) : withLastingRoom(array, length);
  }

  private addRow(isNull: 0 | 1): number {
    if (this.length === this.nulls.length) this.reserveRows(1);
    this.nulls[this.length] = isNull;
    return this.length++;
  }
}

export function vectorOf(storage: Storage, values: Iterable<Cell | string>): Vector {
  const builder = new VectorBuilder(storage);
  for (const value of values) builder.append(value);
  return builder;
}

/** A copy of the given rows, in the given order. */
export function takeVector(vector: Vector, rows: Int32Array): Vector {
  const builder = new VectorBuilder(vector.storage, rows.length);
  builder.appendRows(vector, rows);
  return builder;
}

/** One integer in every row. */
export function repeatedInteger(value: number, rowCount: number): Vector {
  const vector = new VectorBuilder('int64', rowCount);
  new BigInt64Array(vector.words.buffer).fill(BigInt(value));
  return vector;
}

export function takeRows(frame: Frame, rows: Int32Array): Frame {
  return { rowCount: rows.length, vectors: frame.vectors.map((vector) => takeVector(vector, rows)) };
}

/** As `takeRows` for rows that ascend. It shares the frame if they are all of its rows. */
export function narrowRows(frame: Frame, rows: Int32Array): Frame {
  return rows.length === frame.rowCount ? frame : takeRows(frame, rows);
}

/** The rows of all the frames, in order. It shares a frame that has them all. */
export function concatFrames(storages: readonly Storage[], frames: readonly Frame[]): Frame {
  const filled = frames.filter(({ rowCount }) => rowCount > 0);
  if (filled.length === 1) return filled[0];
  const all = new FrameBuilder(storages);
  for (const frame of filled) all.appendRows(frame);
  return all;
}

/** Collects rows from other frames into one. */
export class FrameBuilder implements Frame {
  readonly vectors: VectorBuilder[];
  rowCount = 0;

  constructor(storages: readonly Storage[], life?: Life) {
    this.vectors = storages.map((storage) => new VectorBuilder(storage, undefined, life));
  }

  appendRows(frame: Frame, rows: Int32Array = allRows(frame.rowCount)): void {
    for (const [column, builder] of this.vectors.entries()) builder.appendRows(frame.vectors[column], rows);
    this.rowCount += rows.length;
  }

  /** Keeps the memory, so whoever holds its vectors sees them change. */
  clear(): void {
    for (const vector of this.vectors) vector.length = 0;
    this.rowCount = 0;
  }

  appendValues(values: readonly (Cell | string)[]): void {
    for (const [column, builder] of this.vectors.entries()) builder.append(values[column]);
    this.rowCount++;
  }
}

export function nullVector(storage: Storage, rowCount: number): Vector {
  const vector = new VectorBuilder(storage, rowCount);
  vector.nulls.fill(1);
  return vector;
}
