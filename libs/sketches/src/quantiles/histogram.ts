import { middleOf } from './buckets.ts';

/** From 1 to `count`. In doubles 100 * 0.07 is a hair above 7, which must not round up to 8. */
function rankOf(fraction: number, count: number): number {
  return Math.max(1, Math.ceil(count * fraction * (1 - 2 * Number.EPSILON)));
}

/** A quantile sketch with its buckets in ascending order: the form in which it is read and stored. */
export class Histogram {
  droppedBits = 0;
  nanCount = 0;
  /** The exact extremes of the values other than NaN. */
  min = Number.POSITIVE_INFINITY;
  max = Number.NEGATIVE_INFINITY;
  size = 0;
  /** The values in all the buckets. */
  numberCount = 0;
  readonly keys: number[] = [];
  readonly counts: number[] = [];

  /** Empties it. */
  begin(droppedBits: number, min: number, max: number, nanCount: number): void {
    this.droppedBits = droppedBits;
    this.min = min;
    this.max = max;
    this.nanCount = nanCount;
    this.size = this.numberCount = 0;
  }

  push(key: number, count: number): void {
    this.keys[this.size] = key;
    this.counts[this.size++] = count;
    this.numberCount += count;
  }

  /** Makes it the sketch of values too few to share a bucket. They ascend, with NaN last. */
  fill(values: Float64Array, start: number, count: number): this {
    this.begin(0, Number.POSITIVE_INFINITY, Number.NEGATIVE_INFINITY, 0);
    let end = start + count;
    for (; end > start && Number.isNaN(values[end - 1]); end--) this.nanCount++;
    for (let first = start, next = start + 1; next <= end; next++) {
      if (next < end && values[next] === values[first]) continue;
      this.push(values[first] + 0, next - first);
      first = next;
    }
    if (end === start) return this;
    this.min = this.keys[0];
    this.max = this.keys[this.size - 1];
    return this;
  }

  get count(): number {
    return this.numberCount + this.nanCount;
  }

  /** Estimates the least value with that share of the values at or below it. There must be some. */
  quantile(fraction: number): number {
    const rank = rankOf(fraction, this.count);
    if (rank > this.numberCount) return Number.NaN;
    if (rank === 1) return this.min;
    if (rank === this.numberCount) return this.max;
    let bucket = 0;
    for (let lastRank = this.counts[0]; lastRank < rank; ) lastRank += this.counts[++bucket];
    return Math.min(this.max, Math.max(this.min, middleOf(this.keys[bucket], this.droppedBits)));
  }
}

/** For whoever needs one for a moment. */
export const sharedHistogram = new Histogram();
