/** Each new filter multiplies the room by this, up to a size at which bit positions still fit 31 bits. */
const GROWTH = 3;
const FIRST_CAPACITY = 1024;
const MAX_CAPACITY = 2 ** 24;

export interface FilterShape {
  capacity: number;
  count: number;
  hashCount: number;
}

export interface Filter extends FilterShape {
  bits: Uint8Array;
}

/** The n-th filter gets 1/(n(n + 1)) of the rate, so that all of them together stay below it. */
function filterAt(place: number, capacity: number, falsePositiveRate: number): Filter {
  const hashCount = Math.ceil(-Math.log2(falsePositiveRate / (place * (place + 1))));
  return { capacity, count: 0, hashCount, bits: new Uint8Array(Math.ceil((capacity * hashCount) / Math.LN2 / 8)) };
}

/** The bit for one of a key's hashes. Each is mixed afresh: a plain progression would repeat too often in a small filter. */
function bitOf(first: number, second: number, hash: number, bitsPerStep: number): number {
  const once = Math.imul((first + Math.imul(hash, 0x9e3779b9)) ^ (first >>> 16), 0x85ebca6b);
  const twice = Math.imul(once ^ (once >>> 13) ^ second, 0xc2b2ae35);
  return (((twice ^ (twice >>> 16)) >>> 1) * bitsPerStep) | 0;
}

/** What one step of a 31-bit hash is worth. */
const bitsPerStepOf = (bits: Uint8Array): number => bits.length / 2 ** 28;

/** A Bloom filter that grows by adding larger ones. A key is two 32-bit hashes. */
export class GrowingBloomFilter {
  constructor(readonly filters: Filter[] = []) {}

  has(first: number, second: number): boolean {
    for (const { bits, hashCount } of this.filters) {
      let hash = 0;
      for (; hash < hashCount; hash++) {
        const bit = bitOf(first, second, hash, bitsPerStepOf(bits));
        if ((bits[bit >>> 3] & (1 << (bit & 7))) === 0) break;
      }
      if (hash === hashCount) return true;
    }
    return false;
  }

  get isFull(): boolean {
    const last = this.filters[this.filters.length - 1];
    return last === undefined || last.count === last.capacity;
  }

  get count(): number {
    return this.filters.reduce((count, filter) => count + filter.count, 0);
  }

  /** The first filter is small whatever is expected, since a stray key may be all that comes. */
  grow(expectedCount: number, falsePositiveRate: number): void {
    const { filters, count } = this;
    const wanted = count === 0 ? FIRST_CAPACITY : Math.max(count * (GROWTH - 1), expectedCount - count);
    filters.push(filterAt(filters.length + 1, Math.min(wanted, MAX_CAPACITY), falsePositiveRate));
  }

  /** There must be room. */
  add(first: number, second: number): void {
    const filter = this.filters[this.filters.length - 1];
    filter.count++;
    for (let hash = 0; hash < filter.hashCount; hash++) {
      const bit = bitOf(first, second, hash, bitsPerStepOf(filter.bits));
      filter.bits[bit >>> 3] |= 1 << (bit & 7);
    }
  }
}
