// A stable bucket sort. Each value goes to one of as many buckets as there are rows, by its place between the least and the
// greatest. Few times or hashes share a bucket, and those that do are sorted again among themselves.

import { allRows, Scratch } from '@tidemark/formats';

/** More would not fit the processor's cache. */
const MAX_BUCKETS = 1 << 17;
/** So few rows are sorted fastest by insertion. */
const FEW_ROWS = 48;

const [bucketScratch, startScratch] = [new Scratch(), new Scratch()];

export interface Sorted {
  rows: Int32Array;
  values: Float64Array;
}

export function isAscending(values: Float64Array): boolean {
  for (let row = 1; row < values.length; row++) if (values[row] < values[row - 1]) return false;
  return true;
}

function sortByInsertion({ rows, values }: Sorted): void {
  for (let index = 1; index < values.length; index++) {
    const value = values[index];
    if (values[index - 1] <= value) continue;
    const row = rows[index];
    let at = index;
    for (; at > 0 && values[at - 1] > value; at--) {
      rows[at] = rows[at - 1];
      values[at] = values[at - 1];
    }
    rows[at] = row;
    values[at] = value;
  }
}

/** Gives each row its bucket, and counts the rows of each. */
function countBuckets(values: Float64Array, buckets: Int32Array, counts: Int32Array): void {
  let least = values[0];
  let greatest = values[0];
  for (let row = 1; row < values.length; row++) {
    if (values[row] < least) least = values[row];
    if (values[row] > greatest) greatest = values[row];
  }
  const scale = (counts.length - 1) / (greatest - least);
  for (let row = 0; row < values.length; row++) {
    const bucket = ((values[row] - least) * scale) | 0;
    buckets[row] = bucket;
    counts[bucket]++;
  }
}

/** Turns the counts into the buckets' starts. Returns the range of each bucket that has more than a few rows. */
function placeBuckets(counts: Int32Array): [from: number, to: number][] {
  const crowded: [number, number][] = [];
  for (let bucket = 0, start = 0; bucket < counts.length; bucket++) {
    const count = counts[bucket];
    if (count > FEW_ROWS) crowded.push([start, start + count]);
    counts[bucket] = start;
    start += count;
  }
  return crowded;
}

function fillBuckets(given: Float64Array, buckets: Int32Array, starts: Int32Array, { rows, values }: Sorted): void {
  for (let row = 0; row < given.length; row++) {
    const at = starts[buckets[row]]++;
    rows[at] = row;
    values[at] = given[row];
  }
}

function sortRange({ rows, values }: Sorted, from: number, to: number): void {
  const given = values.subarray(from, to);
  const inner = sortValues(given);
  if (inner.values === given) return;
  for (let index = 0; index < given.length; index++) inner.rows[index] = rows[from + inner.rows[index]];
  rows.set(inner.rows, from);
  given.set(inner.values);
}

/** The values ascending, and the row of each; among equals, in the rows' order. The values are finite integers. */
export function sortValues(values: Float64Array): Sorted {
  if (isAscending(values)) return { rows: allRows(values.length), values };
  const count = values.length;
  const sorted = { rows: new Int32Array(count), values: new Float64Array(count) };
  const [buckets, starts] = [bucketScratch.take(count), startScratch.take(Math.min(MAX_BUCKETS, count)).fill(0)];
  countBuckets(values, buckets, starts);
  const crowded = placeBuckets(starts);
  fillBuckets(values, buckets, starts, sorted);
  for (const [from, to] of crowded) sortRange(sorted, from, to);
  sortByInsertion(sorted);
  return sorted;
}
