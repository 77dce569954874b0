import type { Entries } from './entries.ts';

const MIN_SLOTS = 64;
const SLOT_BYTES = 8;
const MAX_LOAD = 3 / 4;

/**
 * Where the entries with each hash lie. It has open addressing, and a slot is two words: a hash, and a position plus one.
 * The top bits of a hash pick its slot, so growing the table and building its filter both go through memory in order.
 */
export class HashIndex {
  count = 0;
  protected prefetched = 0;

  constructor(public slots = new Int32Array(2 * MIN_SLOTS)) {}

  get sizeBytes(): number {
    return this.slots.byteLength;
  }

  /** Its size once it has room for that many more. */
  measureWith(count: number): number {
    let { sizeBytes } = this;
    while (this.count + count > (sizeBytes / SLOT_BYTES) * MAX_LOAD) sizeBytes *= 2;
    return sizeBytes;
  }

  /** While it may take up to `ampleBytes`, it grows twice as far as it must, and so half as often. */
  reserve(count: number, ampleBytes = 0): void {
    const old = this.slots;
    const sizeBytes = this.measureWith(count);
    if (sizeBytes === old.byteLength) return;
    // New memory that is read before it is written faults twice.
    const slots = new Int32Array((2 * sizeBytes <= ampleBytes ? 2 * sizeBytes : sizeBytes) / 4).fill(0);
    for (let slot = 0; slot < old.length; slot += 2) if (old[slot + 1] !== 0) place(slots, old[slot], old[slot + 1]);
    this.slots = slots;
  }

  /** There must be room. */
  add(hash: number, position: number): void {
    place(this.slots, hash, position + 1);
    this.count++;
  }

  /**
   * Adds entries from `from` on, each at its start plus `shift`. It stops at `to`, or at one whose hash or other hash
   * it already has, and returns where.
   */
  addWhileNew({ hashes, starts }: Entries, others: Int32Array, from: number, to: number, shift: number): number {
    const { slots } = this;
    let index = from;
    for (; index < to; index++) {
      const hash = hashes[index];
      const slot = findSlot(slots, hash);
      if (slots[slot + 1] !== 0) break;
      if (others[index] !== hash && slots[findSlot(slots, others[index]) + 1] !== 0) break;
      slots[slot] = hash;
      slots[slot + 1] = starts[index] + shift + 1;
    }
    this.count += index - from;
    return index;
  }

  /** Reads the slots of some hashes in a loop without branches, so that the waits for memory overlap. */
  prefetch(hashes: Int32Array, from: number, to: number): void {
    const { slots } = this;
    let sum = 0;
    for (let index = from; index < to; index++) sum ^= slots[findHome(hashes[index], slots.length)];
    // The sum is stored, or the compiler would drop the reads.
    this.prefetched = sum;
  }
}

/** The first word of the first slot to try, in a table of this many words. */
export function findHome(hash: number, wordCount: number): number {
  return (hash >>> (Math.clz32(wordCount) + 2)) << 1;
}

/** The first slot that has this hash, or else a free one. */
function findSlot(slots: Int32Array, hash: number): number {
  let slot = findHome(hash, slots.length);
  while (slots[slot + 1] !== 0 && slots[slot] !== hash) slot = (slot + 2) & (slots.length - 1);
  return slot;
}

function place(slots: Int32Array, hash: number, stored: number): void {
  let slot = findHome(hash, slots.length);
  while (slots[slot + 1] !== 0) slot = (slot + 2) & (slots.length - 1);
  slots[slot] = hash;
  slots[slot + 1] = stored;
}
