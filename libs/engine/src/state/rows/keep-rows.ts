// Rows leave a long-lived vector in place, so that its memory is used again and never held twice.

import { allRows, VectorBuilder, WORDS_PER_VALUE } from '@tidemark/formats';

const MOVED_ROWS = 8192;

interface Chains {
  earlier: Int32Array;
  latest: Int32Array;
}

export function dropFirstRows(vector: VectorBuilder, count: number): void {
  const { nulls, words, offsets, bytes, length } = vector;
  const width = WORDS_PER_VALUE[vector.storage];
  nulls.copyWithin(0, count, length);
  if (width > 0) words.copyWithin(0, count * width, length * width);
  else {
    const shift = offsets[count];
    bytes.copyWithin(0, shift, offsets[length]);
    for (let row = count; row <= length; row++) offsets[row - count] = offsets[row] - shift;
  }
  vector.length -= count;
}

/** Leaves only these rows, which ascend. They are gathered a few at a time, and no row lands on one that is still to come. */
export function keepRows(vector: VectorBuilder, rows: Int32Array): void {
  const some = new VectorBuilder(vector.storage);
  let first = 0;
  while (first < rows.length && rows[first] === first) first++;
  for (vector.length = first; vector.length < rows.length; some.length = 0) {
    some.appendRows(vector, rows.subarray(vector.length, vector.length + MOVED_ROWS));
    vector.appendRows(some, allRows(some.length));
  }
}

/** Renumbers chains whose first `count` rows have left. A link to one of those becomes NO_ROW. */
export function shiftChains({ earlier, latest }: Chains, count: number, rowCount: number): void {
  for (let row = count; row < rowCount; row++) earlier[row - count] = shiftLink(earlier[row], count);
  for (let head = 0; head < latest.length; head++) latest[head] = shiftLink(latest[head], count);
}

function shiftLink(row: number, count: number): number {
  return (row - count) | ((row - count) >> 31);
}
