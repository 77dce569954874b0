import type { BlockStore } from '../spill.ts';
import { HashFilter } from './hash-filter.ts';
import { findHome, type HashIndex } from './hash-index.ts';
import { PAGE_BITS, PAGE_WORDS, Page, type PageCache, viewAsBytes } from './pages.ts';

/** More slots than nearly any search needs. */
const READ_WORDS = 64;

/** A hash index on disk, as it was in memory, behind a filter that answers for nearly all of the hashes that it lacks. */
export class SpilledIndex {
  private readonly wordCount: number;

  constructor(
    readonly filter: HashFilter,
    readonly pages: readonly Page[],
  ) {
    this.wordCount = pages.reduce((count, page) => count + page.wordCount, 0);
  }

  static write({ slots, count }: HashIndex, blocks: BlockStore): SpilledIndex {
    const filter = HashFilter.createFor(count);
    for (let slot = 0; slot < slots.length; slot += 2) if (slots[slot + 1] !== 0) filter.add(slots[slot]);
    const pages: Page[] = [];
    for (let at = 0; at < slots.length; at += PAGE_WORDS)
      pages.push(new Page(blocks.write([viewAsBytes(slots.subarray(at, at + PAGE_WORDS))])));
    return new SpilledIndex(filter, pages);
  }

  /** Gives `take` the position of each entry with this hash. */
  visit(hash: number, cache: PageCache, take: (position: number) => void): void {
    for (let slot = findHome(hash, this.wordCount); ; ) {
      const page = this.pages[slot >> PAGE_BITS];
      const start = slot & (PAGE_WORDS - 1);
      const whole = cache.use(page);
      const words = whole ?? page.read(start, READ_WORDS);
      for (let at = whole ? start : 0; at < words.length; at += 2, slot += 2) {
        if (words[at + 1] === 0) return;
        if (words[at] === hash) take(words[at + 1] - 1);
      }
      slot &= this.wordCount - 1;
    }
  }
}
