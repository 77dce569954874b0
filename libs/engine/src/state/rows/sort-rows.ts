// A stable bucket sort. Values are dealt into as many buckets as there are rows, by their place between the least and the
// greatest. Times and hashes are spread evenly enough that few share a bucket, and a crowded bucket is dealt out again.

import { allRows } from '@tidemark/formats';

/** So few rows are sorted fastest by insertion. */
const FEW_ROWS = 24;

function isAscending(values: Float64Array): boolean {
  for (let row = 1; row < values.length; row++) if (values[row] < values[row - 1]) return false;
  return true;
}

function sortByInsertion(values: Float64Array, rows: Int32Array): void {
  for (let index = 1; index < rows.length; index++) {
    const row = rows[index];
    const value = values[row];
    let at = index;
    for (; at > 0 && values[rows[at - 1]] > value; at--) rows[at] = rows[at - 1];
    rows[at] = row;
  }
}

/** Puts the rows in `dealt` in such an order that none is more than FEW_ROWS from its place. */
function deal(values: Float64Array, rows: Int32Array, dealt: Int32Array): void {
  const count = rows.length;
  let least = Number.POSITIVE_INFINITY;
  let greatest = Number.NEGATIVE_INFINITY;
  for (let index = 0; index < count; index++) {
    const value = values[rows[index]];
    if (value < least) least = value;
    if (value > greatest) greatest = value;
  }
  if (least === greatest) {
    dealt.set(rows);
    return;
  }
  const scale = (count - 1) / (greatest - least);
  const ends = new Int32Array(count + 1);
  for (let index = 0; index < count; index++) ends[(((values[rows[index]] - least) * scale) | 0) + 1]++;
  for (let bucket = 1; bucket < count; bucket++) ends[bucket] += ends[bucket - 1];
  for (let index = 0; index < count; index++) dealt[ends[((values[rows[index]] - least) * scale) | 0]++] = rows[index];
  for (let bucket = 0, start = 0; bucket < count; start = ends[bucket++])
    if (ends[bucket] - start > FEW_ROWS) deal(values, dealt.slice(start, ends[bucket]), dealt.subarray(start));
}

/** The rows in the order of their values, which are finite integers, and among equals in their own. */
export function sortRows(values: Float64Array): Int32Array {
  if (isAscending(values)) return allRows(values.length);
  const rows = new Int32Array(values.length);
  deal(values, allRows(values.length), rows);
  sortByInsertion(values, rows);
  return rows;
}
