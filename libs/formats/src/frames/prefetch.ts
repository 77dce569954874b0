// A loop that branches on what it reads waits for memory at every row. These loops do not branch, so the waits of many
// rows overlap, and the loop that follows finds its data in the cache.

import type { Vector } from './vector.ts';

/** Anything larger has outgrown the processor's own cache. */
export const CACHED_BYTES = 1 << 19;
export const PREFETCHED_ROWS = 512;

const kept = new Int32Array(1);

/** What is read must be stored, or the compiler would drop the reads. */
export function keepRead(sum: number): void {
  kept[0] = sum;
}

export function prefetchText({ offsets, bytes }: Vector, rows: Int32Array, count: number): void {
  const last = bytes.length - 1;
  let sum = 0;
  for (let index = 0; index < count; index++)
    sum ^= bytes[Math.min(last, offsets[rows[index]])] ^ bytes[Math.min(last, offsets[rows[index] + 1])];
  keepRead(sum);
}
