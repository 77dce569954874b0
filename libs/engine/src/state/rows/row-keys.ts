import type { Frame, Vector } from '@tidemark/formats';
import {
  allRows,
  asBuffer,
  CODE_WORDS,
  CODED_ROWS,
  canonical,
  compareBytes,
  compareDoubles,
  encodeKeys,
  mix,
  WORDS_PER_VALUE,
} from '@tidemark/formats';

const codes = new Int32Array(CODED_ROWS * CODE_WORDS);

export function pickColumns({ vectors }: Frame, columns: readonly number[]): Vector[] {
  return columns.map((column) => vectors[column]);
}

export function hasNulls({ nulls }: Vector, rowCount: number): boolean {
  return asBuffer(nulls.subarray(0, rowCount)).includes(1);
}

/** These hashes last no longer than the process. */
export function hashRowKeys(keys: readonly Vector[], rowCount: number): Int32Array {
  const hashes = new Int32Array(rowCount);
  const [columns, rows] = [keys.map(canonical), allRows(rowCount)];
  for (let first = 0; first < rowCount && keys.length > 0; first += CODED_ROWS) {
    const end = Math.min(rowCount, first + CODED_ROWS);
    encodeKeys(columns, rows.subarray(first, end), codes);
    for (let row = first, at = 0; row < end; row++, at += CODE_WORDS)
      hashes[row] = mix(mix(mix(mix(0, codes[at + 2]), codes[at + 1]), codes[at]), 0);
  }
  return hashes;
}

/** Orders two values of one storage as DuckDB does. Neither is NULL. */
export function compareValues(a: Vector, aRow: number, b: Vector, bRow: number): number {
  if (a.storage === 'bytes')
    return compareBytes(a.bytes, a.offsets[aRow], a.offsets[aRow + 1], b.bytes, b.offsets[bRow], b.offsets[bRow + 1]);
  if (a.storage === 'float64') return compareDoubles(a.doubles[aRow], b.doubles[bRow]);
  const width = a.storage === 'int64' ? 2 : WORDS_PER_VALUE.int128;
  let difference = a.words[(aRow + 1) * width - 1] - b.words[(bRow + 1) * width - 1];
  for (let word = width - 2; word >= 0 && difference === 0; word--)
    difference = (a.words[aRow * width + word] >>> 0) - (b.words[bRow * width + word] >>> 0);
  return difference;
}

/** Neither key has a NULL in it. */
export function isSameKey(a: readonly Vector[], aRow: number, b: readonly Vector[], bRow: number): boolean {
  for (let column = 0; column < a.length; column++)
    if (compareValues(a[column], aRow, b[column], bRow) !== 0) return false;
  return true;
}
