import { withRoom } from '@tidemark/formats';
import { type Entries, skipColumn } from './entries.ts';
import { findHome, HashIndex } from './hash-index.ts';
import { PAGE_BITS, PAGE_WORDS, type Page, type PageCache } from './pages.ts';
import type { SpilledIndex } from './spilled-index.ts';

export const PREFETCHED_ENTRIES = 128;
const SIFTED_ENTRIES = 1024;
/** A hash or a position, times this, plus an entry's index among those that are sought together, fits a double. */
const SOUGHT_TOGETHER = 1 << 20;
/** How many entries are sought at once in the hope that a run begins there, and how many found in a run earn another. */
const [FREE_TRIES, HITS_PER_TRY] = [4, 4];
/** A value of up to this many words comes with the read of its key. */
const LIKELY_VALUE_WORDS = 32;
const passed = new Int32Array(SIFTED_ENTRIES);

/** Entries that wait to be sought, each by a number that says where. */
class Queue {
  private items = new Float64Array(0);
  private count = 0;

  add(where: number, index: number): void {
    if (this.count === this.items.length) this.items = withRoom(this.items, this.count + 1);
    this.items[this.count++] = where * SOUGHT_TOGETHER + (index % SOUGHT_TOGETHER);
  }

  /** In the order of where they are. Their indexes are from `first` on. */
  drain(first: number, visit: (where: number, index: number) => void): void {
    const items = this.items.subarray(0, this.count).sort();
    this.count = 0;
    for (const item of items) {
      const where = Math.floor(item / SOUGHT_TOGETHER);
      visit(where, first + item - where * SOUGHT_TOGETHER);
    }
  }
}

/** A look-up of some entries' keys. */
export interface Search {
  entries: Entries;
  /** Set for each entry that has had its answer, and so is sought no further. */
  isFound: Uint8Array;
  /** Is offered the value of a stored entry that has the key of `index`, and says whether that is the answer. */
  accept(index: number, words: Int32Array, valueAt: number): boolean;
}

/** Entries in the order of arrival, and an index over them. A position is a page's number and a word within it. */
export class KeySegment<Summary> {
  readonly pages: Page[] = [];
  index: HashIndex | SpilledIndex = new HashIndex();
  entryCount = 0;
  /** While the segment is open: the page after the last, which is being filled. */
  tail?: Int32Array;
  /** Of the entry after the last that was found. */
  private nextPosition = 0;

  constructor(
    readonly number: number,
    public summary: Summary,
    private readonly cache: PageCache,
  ) {}

  /** Seeks each entry that is not yet found, under the hash that is given for it. It reads the disk in order. */
  search(search: Search, hashes: Int32Array): void {
    const { index: table } = this;
    const { entries, isFound } = search;
    for (let first = 0; first < entries.count; first += SOUGHT_TOGETHER) {
      const end = Math.min(first + SOUGHT_TOGETHER, entries.count);
      const positions = new Queue();
      if (table instanceof HashIndex) this.locateHeld(table, isFound, hashes, first, end, positions);
      else
        this.sift(table, search, hashes, first, end).drain(first, (_, index) =>
          table.visit(hashes[index], this.cache, (position) => positions.add(position, index)),
        );
      positions.drain(first, (position, index) => {
        if (isFound[index] === 0 && this.offer(search, index, position)) isFound[index] = 1;
      });
    }
  }

  /** Seeks one entry at once. `table` is the segment's index. */
  has({ slots }: HashIndex, search: Search, index: number, hash: number): boolean {
    for (let slot = findHome(hash, slots.length); slots[slot + 1] !== 0; slot = (slot + 2) & (slots.length - 1))
      if (slots[slot] === hash && this.offer(search, index, slots[slot + 1] - 1)) return true;
    return false;
  }

  private locateHeld(
    table: HashIndex,
    isFound: Uint8Array,
    hashes: Int32Array,
    first: number,
    end: number,
    positions: Queue,
  ): void {
    const { slots } = table;
    for (let index = first; index < end; index++) {
      if (index % PREFETCHED_ENTRIES === 0) table.prefetch(hashes, index, Math.min(index + PREFETCHED_ENTRIES, end));
      if (isFound[index] !== 0) continue;
      const hash = hashes[index];
      for (let slot = findHome(hash, slots.length); slots[slot + 1] !== 0; slot = (slot + 2) & (slots.length - 1))
        if (slots[slot] === hash) positions.add(slots[slot + 1] - 1, index);
    }
  }

  /**
   * Returns the entries that pass the filter, by hash. Input that is sent again comes in its first order, so while it pays,
   * an entry is first compared with the one after the last that was found. That needs no read of the index.
   */
  private sift(table: SpilledIndex, search: Search, hashes: Int32Array, first: number, end: number): Queue {
    const { isFound } = search;
    const waiting = new Queue();
    let tries = FREE_TRIES;
    for (let from = first; from < end; from += SIFTED_ENTRIES) {
      const count = table.filter.sift(hashes, from, Math.min(from + SIFTED_ENTRIES, end), passed);
      for (const index of passed.subarray(0, count)) {
        if (isFound[index] !== 0) continue;
        if (tries < 1) waiting.add(hashes[index] >>> 0, index);
        else if (this.nextPosition >> PAGE_BITS < this.pages.length && this.offer(search, index, this.nextPosition)) {
          isFound[index] = 1;
          tries += 1 / HITS_PER_TRY;
        } else {
          table.visit(hashes[index], this.cache, (position) => {
            if (isFound[index] === 0 && this.offer(search, index, position)) isFound[index] = 1;
          });
          tries--;
        }
      }
    }
    return waiting;
  }

  private offer(search: Search, index: number, position: number): boolean {
    const { entries } = search;
    const number = position >> PAGE_BITS;
    const start = position & (PAGE_WORDS - 1);
    const keyWords = entries.valueStarts[index] - entries.starts[index];
    const page = number < this.pages.length ? this.pages[number] : undefined;
    const whole = page ? this.cache.use(page) : this.tail;
    let words = whole ?? (page as Page).read(start, keyWords + LIKELY_VALUE_WORDS);
    const at = whole ? start : 0;
    if (!entries.hasKeyOf(index, words, at)) return false;
    const length = skipColumn(words, at + keyWords) - at;
    if (page && at + length > words.length) words = page.read(start, length);
    this.nextPosition = page && start + length < page.wordCount ? position + length : (number + 1) << PAGE_BITS;
    return search.accept(index, words, at + keyWords);
  }
}
