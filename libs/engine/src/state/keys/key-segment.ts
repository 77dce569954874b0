import { type Entries, skipColumn } from './entries.ts';
import { findHome, HashIndex } from './hash-index.ts';
import { PAGE_BITS, PAGE_WORDS, type Page, type PageCache } from './pages.ts';
import type { SpilledIndex } from './spilled-index.ts';

export const PREFETCHED_ENTRIES = 128;
const SIFTED_ENTRIES = 1024;
/** A value of up to this many words comes with the read of its key. */
const LIKELY_VALUE_WORDS = 32;
const NO_POSITION = -1;
const passed = new Int32Array(SIFTED_ENTRIES);

/** A look-up of some entries' keys. */
export interface Search {
  entries: Entries;
  /** Set for each entry that has had its answer, and so is sought no further. */
  isFound: Uint8Array;
  /** Whether any stored entry with the key may be offered, even one that the index no longer lists. */
  takesAny: boolean;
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
  private nextPosition = NO_POSITION;

  constructor(
    readonly number: number,
    public summary: Summary,
    private readonly cache: PageCache,
  ) {}

  /** Seeks each entry that is not yet found, under the hash that is given for it. */
  search(search: Search, hashes: Int32Array): void {
    const { index: table } = this;
    const { entries, isFound } = search;
    const step = table instanceof HashIndex ? PREFETCHED_ENTRIES : SIFTED_ENTRIES;
    for (let from = 0; from < entries.count; from += step) {
      const to = Math.min(from + step, entries.count);
      if (table instanceof HashIndex) {
        table.prefetch(hashes, from, to);
        for (let index = from; index < to; index++)
          if (isFound[index] === 0 && this.findSlot(table, search, index, hashes[index]) >= 0) isFound[index] = 1;
      } else
        for (const index of passed.subarray(0, table.filter.sift(hashes, from, to, passed)))
          if (isFound[index] === 0 && this.findSpilled(table, search, index, hashes[index])) isFound[index] = 1;
    }
  }

  /** The slot of the entry that the search accepts, or -1. */
  findSlot({ slots }: HashIndex, search: Search, index: number, hash: number): number {
    for (let slot = findHome(hash, slots.length); slots[slot + 1] !== 0; slot = (slot + 2) & (slots.length - 1))
      if (slots[slot] === hash && this.offer(search, index, slots[slot + 1] - 1)) return slot;
    return -1;
  }

  private findSpilled(table: SpilledIndex, search: Search, index: number, hash: number): boolean {
    // Input that is sent again comes in its first order, and then needs no read of the index.
    const { nextPosition } = this;
    if (search.takesAny && nextPosition >= 0 && this.pages[nextPosition >> PAGE_BITS]?.words) {
      if (this.offer(search, index, nextPosition)) return true;
    }
    return table.some(hash, this.cache, (position) => this.offer(search, index, position));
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
