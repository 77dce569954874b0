// A stable radix sort. Each value is scaled to 22 bits by its place between the least and the greatest, which takes two
// passes. Few times or hashes share those bits and yet differ, and those that do are sorted again among themselves.

import { allRows, Scratch } from '@tidemark/formats';

const DIGIT_BITS = 11;
const DIGITS = 1 << DIGIT_BITS;
/** So few rows are sorted fastest by insertion. */
const FEW_ROWS = 48;

const digitStarts = new Int32Array(DIGITS);
const [keyScratch, rowScratch] = [new Scratch(), new Scratch()];

export interface Sorted {
  rows: Int32Array;
  values: Float64Array;
}

function isAscending(values: Float64Array): boolean {
  for (let row = 1; row < values.length; row++) if (values[row] < values[row - 1]) return false;
  return true;
}

function sortByInsertion({ rows, values }: Sorted, from: number, to: number): void {
  for (let index = from + 1; index < to; index++) {
    const row = rows[index];
    const value = values[index];
    let at = index;
    for (; at > from && values[at - 1] > value; at--) {
      rows[at] = rows[at - 1];
      values[at] = values[at - 1];
    }
    rows[at] = row;
    values[at] = value;
  }
}

function scaleValues(values: Float64Array, least: number, scale: number): Int32Array {
  const keys = keyScratch.take(values.length);
  for (let row = 0; row < values.length; row++) keys[row] = (values[row] - least) * scale;
  return keys;
}

/** Puts the rows in `sorted` in the order of one digit of their keys. */
function sortByDigit(keys: Int32Array, shift: number, rows: Int32Array, sorted: Int32Array): Int32Array {
  const starts = digitStarts.fill(0);
  const mask = starts.length - 1;
  for (let row = 0; row < keys.length; row++) starts[(keys[row] >> shift) & mask]++;
  for (let digit = 0, start = 0; digit <= mask; digit++) {
    const count = starts[digit];
    starts[digit] = start;
    start += count;
  }
  for (let index = 0; index < rows.length; index++) {
    const row = rows[index];
    sorted[starts[(keys[row] >> shift) & mask]++] = row;
  }
  return sorted;
}

function sortByKeys(given: Float64Array, keys: Int32Array): Sorted {
  const count = given.length;
  const byLow = sortByDigit(keys, 0, allRows(count), rowScratch.take(count));
  const rows = sortByDigit(keys, DIGIT_BITS, byLow, new Int32Array(count));
  const values = new Float64Array(count);
  for (let index = 0; index < count; index++) values[index] = given[rows[index]];
  return { rows, values };
}

/** Sorts each stretch of one key in which the values are out of order. */
function sortWithinKeys(sorted: Sorted, least: number, scale: number): void {
  const { rows, values } = sorted;
  const findKey = (index: number): number => ((values[index] - least) * scale) | 0;
  for (let index = 1; index < values.length; index++) {
    if (values[index] >= values[index - 1]) continue;
    const key = findKey(index);
    let from = index - 1;
    while (from > 0 && findKey(from - 1) === key) from--;
    while (index + 1 < values.length && findKey(index + 1) === key) index++;
    if (index - from < FEW_ROWS) sortByInsertion(sorted, from, index + 1);
    else {
      const inner = sortValues(values.subarray(from, index + 1));
      rows.set(
        inner.rows.map((row) => rows[from + row]),
        from,
      );
      values.set(inner.values, from);
    }
  }
}

/** The values ascending, and the row of each; among equals, in the rows' order. The values are finite integers. */
export function sortValues(values: Float64Array): Sorted {
  if (isAscending(values)) return { rows: allRows(values.length), values };
  if (values.length <= FEW_ROWS) {
    const sorted = { rows: allRows(values.length).slice(), values: values.slice() };
    sortByInsertion(sorted, 0, values.length);
    return sorted;
  }
  let least = values[0];
  let greatest = values[0];
  for (let row = 1; row < values.length; row++) {
    if (values[row] < least) least = values[row];
    if (values[row] > greatest) greatest = values[row];
  }
  const scale = (DIGITS * DIGITS - 1) / (greatest - least);
  const sorted = sortByKeys(values, scaleValues(values, least, scale));
  sortWithinKeys(sorted, least, scale);
  return sorted;
}
