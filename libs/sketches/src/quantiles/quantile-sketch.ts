// A histogram with logarithmic buckets, like DDSketch's, but as fine as its size allows: it drops the fewest low bits
// of each value that leave at most 512 buckets. So few values stay exact, and values that are close together but far
// from zero, as times are, stay apart.
//
// More values never make fewer buckets, so no part of a stream drops more bits than the whole does. The settled sketch
// therefore depends only on which values it was given, never on their order or on how they were merged.

import { BucketCounts } from './bucket-counts.ts';
import { FRACTION_BITS, keyOf } from './buckets.ts';
import { type Histogram, sharedHistogram } from './histogram.ts';

const TARGET_BUCKETS = 512;
/** These are kept even if that takes more buckets: 64 for each power of two that holds a value. */
const MIN_KEPT_BITS = 6;
export const MAX_DROPPED_BITS = FRACTION_BITS - MIN_KEPT_BITS;

/** Half of the widest bucket: 0.78%. */
export const QUANTILE_RELATIVE_ERROR = 2 ** -(MIN_KEPT_BITS + 1);

function bucketCountOf(ascendingKeys: Float64Array, droppedBits: number): number {
  let count = 0;
  for (let index = 0, last = Number.NaN; index < ascendingKeys.length; index++) {
    const key = keyOf(ascendingKeys[index], droppedBits);
    if (key !== last) count++;
    last = key;
  }
  return count;
}

/** Quantiles of doubles, in DuckDB's order: NaN is above everything else, and -0 is 0. */
export class QuantileSketch {
  readonly buckets = new BucketCounts();
  droppedBits = 0;
  nanCount = 0;
  /** The exact extremes of the values other than NaN. */
  min = Number.POSITIVE_INFINITY;
  max = Number.NEGATIVE_INFINITY;

  add(value: number): void {
    if (Number.isNaN(value)) {
      this.nanCount++;
      return;
    }
    if (value < this.min) this.min = value + 0;
    if (value > this.max) this.max = value + 0;
    this.addToBucket(value, 1);
  }

  merge({ droppedBits, min, max, nanCount, size, keys, counts }: Histogram): void {
    this.dropAtLeast(droppedBits);
    this.min = Math.min(this.min, min);
    this.max = Math.max(this.max, max);
    this.nanCount += nanCount;
    for (let bucket = 0; bucket < size; bucket++) this.addToBucket(keys[bucket], counts[bucket]);
  }

  /** Leaves the extremes to the caller. */
  addToBucket(value: number, count: number): void {
    const { buckets } = this;
    buckets.add(keyOf(value, this.droppedBits), count);
    if (!buckets.isFull) return;
    // Settling costs a sort, so it waits until the table would otherwise grow.
    this.settle();
    if (buckets.isFull) buckets.grow();
  }

  dropAtLeast(droppedBits: number): void {
    if (droppedBits <= this.droppedBits) return;
    this.droppedBits = droppedBits;
    this.buckets.coarsen(droppedBits);
  }

  /** Drops the bits that the values so far call for. It comes before anything reads the buckets. */
  settle(): void {
    if (this.buckets.size <= TARGET_BUCKETS || this.droppedBits === MAX_DROPPED_BITS) return;
    const keys = this.buckets.ascendingKeys();
    let low = this.droppedBits + 1;
    for (let high = MAX_DROPPED_BITS; low < high; ) {
      const middle = (low + high) >> 1;
      if (bucketCountOf(keys, middle) > TARGET_BUCKETS) low = middle + 1;
      else high = middle;
    }
    this.dropAtLeast(low);
  }

  /** It fills the shared histogram. */
  toHistogram(): Histogram {
    this.settle();
    sharedHistogram.begin(this.droppedBits, this.min, this.max, this.nanCount);
    for (const key of this.buckets.ascendingKeys()) sharedHistogram.push(key, this.buckets.countOf(key));
    return sharedHistogram;
  }

  /** An estimate for each fraction. Null if it is empty. */
  quantiles(fractions: readonly number[]): number[] | null {
    const histogram = this.toHistogram();
    return histogram.count === 0 ? null : fractions.map((fraction) => histogram.quantile(fraction));
  }
}
