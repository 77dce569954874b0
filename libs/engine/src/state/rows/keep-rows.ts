// Rows leave a long-lived vector in place, so that its memory is used again and never held twice.

import type { VectorBuilder } from '@tidemark/formats';
import { WORDS_PER_VALUE } from '@tidemark/formats';

/** Below this many rows in a row, a loop beats `copyWithin`. */
const BULK_ROWS = 16;

interface Chains {
  earlier: Int32Array;
  latest: Int32Array;
}

/** Moves the rows `from` up to `to` back, so that they begin at the row `at`. */
function moveRows(vector: VectorBuilder, width: number, from: number, to: number, at: number): void {
  const { nulls, words, offsets, bytes } = vector;
  const isBulk = to - from >= BULK_ROWS;
  if (isBulk) nulls.copyWithin(at, from, to);
  else for (let row = from; row < to; row++) nulls[at + row - from] = nulls[row];
  if (width > 0) {
    if (isBulk) words.copyWithin(at * width, from * width, to * width);
    else for (let word = from * width; word < to * width; word++) words[word - (from - at) * width] = words[word];
    return;
  }
  const start = offsets[from];
  const end = offsets[to];
  const shift = start - offsets[at];
  if (isBulk) bytes.copyWithin(start - shift, start, end);
  else for (let byte = start; byte < end; byte++) bytes[byte - shift] = bytes[byte];
  for (let row = from + 1; row <= to; row++) offsets[at + row - from] = offsets[row] - shift;
}

export function dropFirstRows(vector: VectorBuilder, count: number): void {
  moveRows(vector, WORDS_PER_VALUE[vector.storage], count, vector.length, 0);
  vector.length -= count;
}

/** Leaves only these rows, which ascend. */
export function keepRows(vector: VectorBuilder, rows: Int32Array): void {
  const width = WORDS_PER_VALUE[vector.storage];
  for (let first = 0, end = 0; first < rows.length; first = end) {
    for (end = first + 1; end < rows.length && rows[end] === rows[end - 1] + 1; ) end++;
    if (rows[first] > first) moveRows(vector, width, rows[first], rows[end - 1] + 1, first);
  }
  vector.length = rows.length;
}

/** Renumbers chains whose first `count` rows have left. A link to one of those becomes NO_ROW. */
export function shiftChains({ earlier, latest }: Chains, count: number, rowCount: number): void {
  for (let row = count; row < rowCount; row++) earlier[row - count] = shiftLink(earlier[row], count);
  for (let head = 0; head < latest.length; head++) latest[head] = shiftLink(latest[head], count);
}

function shiftLink(row: number, count: number): number {
  return (row - count) | ((row - count) >> 31);
}
