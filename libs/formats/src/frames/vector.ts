export const STORAGES = ['int64', 'int128', 'float64', 'bytes'] as const;
export type Storage = (typeof STORAGES)[number];

/** 32-bit words in one value of each storage. */
export const WORDS_PER_VALUE: Readonly<Record<Storage, number>> = { int64: 2, int128: 4, float64: 2, bytes: 0 };

/**
 * One column of a frame. Every storage has every field, empty where unused, so that hot loops see one shape.
 * The value of a NULL row is undefined: check `nulls` first.
 */
export interface Vector {
  readonly storage: Storage;
  /** 1 where the row is NULL. */
  readonly nulls: Uint8Array;
  /** Fixed-width values as little-endian words, as DuckDB lays them out. */
  readonly words: Int32Array;
  /** The memory of `words`, read as doubles. */
  readonly doubles: Float64Array;
  /** Row i of a `bytes` vector is `bytes[offsets[i], offsets[i + 1])`. */
  readonly offsets: Int32Array;
  readonly bytes: Uint8Array;
}

/** Rows in columnar form: events, groups or results. */
export interface Frame {
  readonly rowCount: number;
  readonly vectors: readonly Vector[];
}

/** A value as stored. An integer is a bigint only when a number could not hold it exactly. */
export type Cell = number | bigint | Uint8Array | null;

/** In the bundle this is a variable, which V8 reads at each use. So the hottest functions spell the number out. */
export const TWO_TO_32 = 2 ** 32;

/** Exact up to 2^53; beyond that, the nearest double. */
export function int64AsNumber(words: Int32Array, row: number): number {
  return words[row * 2 + 1] * 2 ** 32 + (words[row * 2] >>> 0);
}

/** The least and the greatest of the first rows of 64-bit integers, whether NULL or not, as `int64AsNumber` has them. */
export function findBounds(words: Int32Array, rowCount: number): { least: number; greatest: number } {
  let least = Number.POSITIVE_INFINITY;
  let greatest = Number.NEGATIVE_INFINITY;
  for (let row = 0; row < rowCount; row++) {
    const value = int64AsNumber(words, row);
    if (value < least) least = value;
    if (value > greatest) greatest = value;
  }
  return { least, greatest };
}

/** As `findBounds`, of doubles. */
export function findRange(values: Float64Array): { least: number; greatest: number } {
  let least = Number.POSITIVE_INFINITY;
  let greatest = Number.NEGATIVE_INFINITY;
  for (let row = 0; row < values.length; row++) {
    if (values[row] < least) least = values[row];
    if (values[row] > greatest) greatest = values[row];
  }
  return { least, greatest };
}

/** Stores a safe integer in the two words from `at`. */
export function storeInt64(words: Int32Array, at: number, value: number): void {
  const high = Math.floor(value * 2 ** -32);
  words[at] = value - high * 2 ** 32;
  words[at + 1] = high;
}

export function integerAt({ storage, words }: Vector, row: number): number | bigint {
  const width = storage === 'int64' ? 2 : 4;
  const at = row * width;
  const value = words[at + 1] * TWO_TO_32 + (words[at] >>> 0);
  const sign = words[at + 1] >> 31;
  const fits64 = width === 2 || (words[at + 2] === sign && words[at + 3] === sign);
  if (fits64 && Math.abs(value) <= Number.MAX_SAFE_INTEGER) return value;
  let wide = BigInt(words[at + width - 1]);
  for (let word = at + width - 2; word >= at; word--) wide = (wide << 32n) | BigInt(words[word] >>> 0);
  return wide;
}

export function bytesAt({ bytes, offsets }: Vector, row: number): Uint8Array {
  return bytes.subarray(offsets[row], offsets[row + 1]);
}

export function asBuffer(bytes: Uint8Array): Buffer {
  return Buffer.isBuffer(bytes) ? bytes : Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
}

export function textAt(vector: Vector, row: number): string {
  return asBuffer(vector.bytes).toString('utf8', vector.offsets[row], vector.offsets[row + 1]);
}

export function cellAt(vector: Vector, row: number): Cell {
  if (vector.nulls[row] !== 0) return null;
  if (vector.storage === 'bytes') return bytesAt(vector, row);
  return vector.storage === 'float64' ? vector.doubles[row] : integerAt(vector, row);
}

/** Orders byte ranges as SQL orders strings. */
export function compareBytes(
  a: Uint8Array,
  aStart: number,
  aEnd: number,
  b: Uint8Array,
  bStart: number,
  bEnd: number,
): number {
  const shared = Math.min(aEnd - aStart, bEnd - bStart);
  for (let at = 0; at < shared; at++) {
    const difference = a[aStart + at] - b[bStart + at];
    if (difference !== 0) return difference;
  }
  return aEnd - aStart - (bEnd - bStart);
}

/** Orders doubles as DuckDB does: NaN equals itself and is above everything else. */
export function compareDoubles(a: number, b: number): number {
  if (a < b) return -1;
  if (a > b) return 1;
  return a === b ? 0 : Number(Number.isNaN(a)) - Number(Number.isNaN(b));
}

let countingRows = new Int32Array(0);

/** The rows 0 to `count - 1`. The memory is shared, so callers only read it. */
export function allRows(count: number): Int32Array {
  if (countingRows.length < count) {
    countingRows = new Int32Array(Math.max(count, countingRows.length * 2));
    for (let row = 0; row < countingRows.length; row++) countingRows[row] = row;
  }
  return countingRows.subarray(0, count);
}

/** Whether the rows are known to be what `allRows` gives. */
export function isFirstRows(rows: Int32Array): boolean {
  return rows.buffer === countingRows.buffer && rows.byteOffset === 0;
}

/** Whether the rows are known to be consecutive, as part of what `allRows` gives. */
export function isRowRange(rows: Int32Array): boolean {
  return rows.length > 0 && rows.buffer === countingRows.buffer;
}

/** As `filter`, which on a typed array goes through a list on the heap and is several times slower. */
export function rowsWhere(rows: Int32Array, isKept: (row: number, index: number) => boolean): Int32Array {
  const kept = new Int32Array(rows.length);
  let count = 0;
  for (let index = 0; index < rows.length; index++) if (isKept(rows[index], index)) kept[count++] = rows[index];
  return kept.subarray(0, count);
}

/** The rows of each group, in their order. `indexOfRow[i]` is the group of `rows[i]`. */
export function groupRows(rows: Int32Array, indexOfRow: Int32Array, groupCount: number): Int32Array[] {
  const counts = new Int32Array(groupCount);
  for (let at = 0; at < rows.length; at++) counts[indexOfRow[at]]++;
  const groups = Array.from(counts, (count) => new Int32Array(count));
  for (let at = rows.length - 1; at >= 0; at--) groups[indexOfRow[at]][--counts[indexOfRow[at]]] = rows[at];
  return groups;
}

export function viewBytes(bytes: Uint8Array): DataView {
  return new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
}

/** Whether two ranges of this length are equal. It reads a word at a time. */
export function isSameRange(a: DataView, aStart: number, b: DataView, bStart: number, length: number): boolean {
  let difference = 0;
  if (length < 4) for (let at = 0; at < length; at++) difference |= a.getUint8(aStart + at) ^ b.getUint8(bStart + at);
  else difference = a.getInt32(aStart + length - 4, true) ^ b.getInt32(bStart + length - 4, true);
  for (let at = 0; at < length - 4 && difference === 0; at += 4)
    difference = a.getInt32(aStart + at, true) ^ b.getInt32(bStart + at, true);
  return difference === 0;
}
