import type { Storage, Vector } from '@tidemark/formats';
import { FrameBuilder, keepRead, withLastingRoom } from '@tidemark/formats';
import { dropFirstRows, shiftChains } from './keep-rows.ts';
import { hashRowKeys, hasNulls } from './row-keys.ts';
import type { TimedRows } from './timed-rows.ts';
import { findFirstAt, measureTimedRows, NO_ROW, takeTimedRows } from './timed-rows.ts';

/** In place of the hash of a key with a NULL in it, which matches nothing. */
export const NO_KEY = 0;

const MIN_BUCKETS = 64;
/** So many buckets fit the processor's cache. */
const CACHED_BUCKETS = 1 << 15;
/** Fewer rows than this are not worth moving the rest to free. */
const MIN_DROPPED_ROWS = 1024;
/** What a row takes beside its columns and its time. */
const INDEX_BYTES = 16;

/** A small table is kept sparse, so that a look-up which finds nothing seldom has a chain to follow. */
function countBuckets(rowCount: number): number {
  return 2 ** Math.ceil(Math.log2(Math.max(MIN_BUCKETS, rowCount, Math.min(CACHED_BUCKETS, 8 * rowCount))));
}

export function hashJoinKeys(keys: readonly Vector[], rowCount: number): Int32Array {
  const hashes = hashRowKeys(keys, rowCount);
  for (let row = 0; row < rowCount; row++) if (hashes[row] === NO_KEY) hashes[row] = 1;
  for (const key of keys)
    if (hasNulls(key, rowCount))
      for (let row = 0; row < rowCount; row++) if (key.nulls[row] !== 0) hashes[row] = NO_KEY;
  return hashes;
}

/**
 * One side of a join. The rows of a bucket are a chain, from the last that was linked back. Keys are not numbered, so a row
 * is added with no look-up, and the oldest rows leave by a move of the rest.
 */
export class HashedRows {
  readonly frame: FrameBuilder;
  times = new Float64Array(0);
  hashes = new Int32Array(0);
  earlier = new Int32Array(0);
  /** The last row of each bucket. Their number is a power of two. */
  latest = new Int32Array(MIN_BUCKETS).fill(NO_ROW);
  /** The rows before this one are in the chains. */
  linkedCount = 0;

  constructor(storages: readonly Storage[]) {
    this.frame = new FrameBuilder(storages, 'lasting');
  }

  get rowCount(): number {
    return this.frame.rowCount;
  }

  get sizeBytes(): number {
    return measureTimedRows(this) + this.rowCount * INDEX_BYTES;
  }

  /** Adds rows, which no chain holds until they are linked. */
  append({ frame, times }: TimedRows, hashes: Int32Array): void {
    const first = this.rowCount;
    this.frame.appendRows(frame);
    const { rowCount } = this;
    this.times = withLastingRoom(this.times, rowCount);
    this.times.set(times, first);
    this.hashes = withLastingRoom(this.hashes, rowCount);
    this.hashes.set(hashes, first);
    this.earlier = withLastingRoom(this.earlier, rowCount);
    if (countBuckets(rowCount) > this.latest.length) this.rehash();
  }

  linkBefore(end: number): void {
    const { hashes, earlier, latest } = this;
    const mask = latest.length - 1;
    for (let row = this.linkedCount; row < end; row++) {
      if (hashes[row] === NO_KEY) continue;
      const bucket = hashes[row] & mask;
      earlier[row] = latest[bucket];
      latest[bucket] = row;
    }
    this.linkedCount = end;
  }

  add(rows: TimedRows, hashes: Int32Array): void {
    this.append(rows, hashes);
    this.linkBefore(this.rowCount);
  }

  take(rows: Int32Array): TimedRows {
    return takeTimedRows(this, rows);
  }

  /** About the memory that `take` would need for these rows. */
  measure(rows: Int32Array): number {
    return (rows.length * measureTimedRows(this)) / this.rowCount;
  }

  prefetchBuckets(hashes: Int32Array): void {
    const { latest } = this;
    if (latest.length <= CACHED_BUCKETS) return;
    let sum = 0;
    for (let index = 0; index < hashes.length; index++) sum ^= latest[hashes[index] & (latest.length - 1)];
    keepRead(sum);
  }

  /** Reads the bucket of each hash, and its latest row. */
  prefetchChains(wanted: Int32Array): void {
    const { latest, times, hashes, earlier } = this;
    if (latest.length <= CACHED_BUCKETS || this.rowCount === 0) return;
    this.prefetchBuckets(wanted);
    let sum = 0;
    for (let index = 0; index < wanted.length; index++) {
      const head = latest[wanted[index] & (latest.length - 1)];
      const row = head & ~(head >> 31);
      sum ^= hashes[row] ^ earlier[row] ^ Number(times[row] < 0);
    }
    keepRead(sum);
  }

  /** The rows that have one of these hashes, ascending. */
  findRows(distinctHashes: Int32Array): Int32Array {
    const { hashes, earlier, latest } = this;
    const found: number[] = [];
    for (const hash of distinctHashes)
      for (let row = latest[hash & (latest.length - 1)]; row !== NO_ROW; row = earlier[row])
        if (hashes[row] === hash) found.push(row);
    return Int32Array.from(found).sort();
  }

  /** Frees the rows before this time, once they are a third of all. The rows are linked, and in the order of time. */
  dropBefore(micros: number, when: 'if-many' | 'now' = 'if-many'): void {
    const { rowCount } = this;
    const count = findFirstAt(this.times, micros, 0, rowCount);
    if (count < (when === 'now' ? 1 : Math.max(MIN_DROPPED_ROWS, rowCount / 3))) return;
    for (const vector of this.frame.vectors) dropFirstRows(vector, count);
    this.frame.rowCount -= count;
    this.times.copyWithin(0, count, rowCount);
    this.hashes.copyWithin(0, count, rowCount);
    shiftChains(this, count, rowCount);
    this.linkedCount = this.rowCount;
    if (this.latest.length > 4 * countBuckets(rowCount)) this.rehash();
  }

  private rehash(): void {
    const end = this.linkedCount;
    this.latest = new Int32Array(countBuckets(this.rowCount)).fill(NO_ROW);
    this.linkedCount = 0;
    this.linkBefore(end);
  }
}
