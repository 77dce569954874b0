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

  reserve(count: number): void {
    const old = this.slots;
    const sizeBytes = this.measureWith(count);
    if (sizeBytes === old.byteLength) return;
    this.slots = new Int32Array(sizeBytes / 4);
    this.count = 0;
    for (let slot = 0; slot < old.length; slot += 2) if (old[slot + 1] !== 0) this.add(old[slot], old[slot + 1] - 1);
  }

  /** There must be room. */
  add(hash: number, position: number): void {
    const { slots } = this;
    let slot = findHome(hash, slots.length);
    while (slots[slot + 1] !== 0) slot = (slot + 2) & (slots.length - 1);
    slots[slot] = hash;
    slots[slot + 1] = position + 1;
    this.count++;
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
