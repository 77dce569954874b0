import { hashOf, keyOf } from './buckets.ts';

const INITIAL_SLOTS = 64;
const MAX_LOAD = 0.75;

/** A count for each bucket that is not empty. */
export class BucketCounts {
  size = 0;
  /** Open addressing. A slot is a key and its count, and is free while that is 0. */
  private slots = new Float64Array(INITIAL_SLOTS * 2);

  /** A full table must be rebuilt before the next `add`. */
  get isFull(): boolean {
    return this.size > (this.slots.length / 2) * MAX_LOAD;
  }

  add(key: number, count: number): void {
    const { slots } = this;
    const slot = this.slotOf(key);
    if (slots[slot + 1] === 0) this.size++;
    slots[slot] = key;
    slots[slot + 1] += count;
  }

  countOf(key: number): number {
    return this.slots[this.slotOf(key) + 1];
  }

  ascendingKeys(): Float64Array {
    const { slots } = this;
    const keys = new Float64Array(this.size);
    for (let slot = 0, index = 0; slot < slots.length; slot += 2)
      if (slots[slot + 1] !== 0) keys[index++] = slots[slot];
    return keys.sort();
  }

  /** Joins the buckets that are one at that precision. */
  coarsen(droppedBits: number): void {
    this.rebuild(this.slots.length, droppedBits);
  }

  grow(): void {
    this.rebuild(this.slots.length * 2, 0);
  }

  private rebuild(length: number, droppedBits: number): void {
    const old = this.slots;
    this.slots = new Float64Array(length);
    this.size = 0;
    for (let slot = 0; slot < old.length; slot += 2)
      if (old[slot + 1] !== 0) this.add(keyOf(old[slot], droppedBits), old[slot + 1]);
  }

  private slotOf(key: number): number {
    const { slots } = this;
    const mask = slots.length - 2;
    let slot = (hashOf(key) << 1) & mask;
    while (slots[slot + 1] !== 0 && slots[slot] !== key) slot = (slot + 2) & mask;
    return slot;
  }
}
