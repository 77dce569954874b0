import type { ChangelogRecord } from '../changelog.ts';

export const PAGE_BITS = 16;
export const PAGE_WORDS = 1 << PAGE_BITS;
/** Loading a page costs about as much as this many small reads of it. */
const MISSES_TO_LOAD = 32;
/** Once the cache is full, a page's misses count only among this many of all. Scattered reads then evict nothing. */
const RECENT_MISSES = 1024;

export function viewWords(bytes: Uint8Array): Int32Array {
  const aligned = bytes.byteOffset % 4 === 0 ? bytes : new Uint8Array(bytes);
  return new Int32Array(aligned.buffer, aligned.byteOffset, aligned.length >> 2);
}

export function viewAsBytes(words: Int32Array): Uint8Array {
  return new Uint8Array(words.buffer, words.byteOffset, words.byteLength);
}

/** Words that never change, in memory or in a block. */
export class Page {
  /** Given while all are in memory. */
  words?: Int32Array;
  misses = 0;
  firstMiss = 0;

  constructor(readonly record: ChangelogRecord) {
    this.words = record instanceof Uint8Array ? viewWords(record) : undefined;
  }

  get wordCount(): number {
    return this.record.length >> 2;
  }

  /** Fewer at the page's end. */
  read(at = 0, count = this.wordCount): Int32Array {
    const { record, words } = this;
    const end = Math.min(at + count, this.wordCount);
    if (words) return words.subarray(at, end);
    return viewWords(record instanceof Uint8Array ? record.subarray(at * 4, end * 4) : record.read(at * 4, end * 4));
  }
}

/** Keeps in memory the spilled pages that are read often. */
export class PageCache {
  private readonly held = new Set<Page>();
  private heldBytes = 0;
  private misses = 0;

  constructor(private readonly limitBytes: number) {}

  /** All of the page, or undefined if only the part that is wanted should be read. */
  use(page: Page): Int32Array | undefined {
    return page.words ?? this.noteMiss(page);
  }

  forget(page: Page): void {
    if (!this.held.delete(page)) return;
    this.heldBytes -= page.record.length;
    page.words = undefined;
    page.misses = 0;
  }

  private noteMiss(page: Page): Int32Array | undefined {
    const isFull = (): boolean => this.heldBytes + page.record.length > this.limitBytes;
    if (isFull() && this.misses - page.firstMiss > RECENT_MISSES) page.misses = 0;
    if (page.misses === 0) page.firstMiss = this.misses;
    this.misses++;
    if (++page.misses < MISSES_TO_LOAD) return undefined;
    for (const oldest of this.held) {
      if (!isFull()) break;
      this.forget(oldest);
    }
    page.words = page.read();
    this.held.add(page);
    this.heldBytes += page.record.length;
    return page.words;
  }
}
