import { allRows, type Frame, FrameBuilder, rowsWhere, type Vector, withRoom } from '@tidemark/formats';
import type { Changelogs, ChangelogWrite } from '../changelog.ts';
import type { Spill } from '../spill.ts';
import { appendColumn, Entries } from './entries.ts';
import { KeyLog } from './key-log.ts';
import { type KeySegment, PREFETCHED_ENTRIES, type Search } from './key-segment.ts';

const SAMPLED_PAGES = 4;
const SAMPLED_ENTRIES = 16;
/** A segment with less than this share of current entries is worth compacting. */
const MIN_CURRENT_SHARE = 1 / 2;
/** Pages that compaction may read for each one that is put, so it keeps up and never stalls a commit for long. */
const COMPACTED_PER_PAGE = 3;

/** Two columns of bytes: keys, and their values. A value of NULL says that the key has none any more. */
export type Pairs = Frame;

/** Where a page lies. Those that are written later have later places. */
export type PagePlace = [segment: number, page: number];

type Segment = KeySegment<null>;

/** A value for each key, on disk. No segment holds a key twice, and a key's current entry is in the latest that has it. */
export class SpilledMap {
  private readonly log: KeyLog<null>;
  private readonly entries = new Entries(1);
  private isFound = new Uint8Array(0);
  private compacting?: { segment: Segment; page: number };
  private pagesToCompact = 0;

  /** Without `spill` it can only be read. */
  constructor(name: string, stored: Changelogs, spill?: Spill) {
    const kind = { keyColumnCount: 1, createSummary: () => null, hash: (some: Entries) => some.hashKeys() };
    this.log = new KeyLog(name, kind, spill);
    this.log.restore(stored);
  }

  /** The place of the next page. */
  get end(): PagePlace {
    return [this.log.open.number, this.log.open.pages.length];
  }

  /** Those of the keys that have values, in no order. */
  get(keys: Vector, rows: Int32Array): Pairs {
    const { entries } = this;
    entries.encode([keys], undefined, rows).hashKeys();
    const found = new FrameBuilder(['bytes', 'bytes']);
    const foundRows = new Int32Array(rows.length);
    this.search(this.listAfter(-1), (index, words, valueAt) => {
      if (words[valueAt] < 0) return;
      appendColumn(found.vectors[1], words, valueAt);
      foundRows[found.rowCount++] = rows[index];
    });
    found.vectors[0].appendRows(keys, foundRows.subarray(0, found.rowCount));
    return found;
  }

  /** No key may come twice. */
  put({ rowCount, vectors: [keys, values] }: Pairs): void {
    if (rowCount === 0) return;
    const { entries, log } = this;
    entries.encode([keys], values, allRows(rowCount)).hashKeys();
    if (this.search([log.open]).includes(1)) log.seal();
    this.pagesToCompact += COMPACTED_PER_PAGE * this.append(allRows(rowCount));
  }

  /** Each page's current pairs, from a place on. The map must not change meanwhile. */
  *scan([fromSegment, fromPage]: PagePlace = [0, 0]): Generator<{ pairs: Pairs; next: PagePlace }> {
    const { entries } = this;
    for (const segment of this.listAfter(fromSegment - 1).reverse())
      for (let page = segment.number === fromSegment ? fromPage : 0; page < segment.pages.length; page++) {
        const current = this.readCurrent(segment, page);
        const pairs = new FrameBuilder(['bytes', 'bytes']);
        for (const index of current) {
          if (entries.words[entries.valueStarts[index]] < 0) continue;
          appendColumn(pairs.vectors[0], entries.words, entries.starts[index]);
          appendColumn(pairs.vectors[1], entries.words, entries.valueStarts[index]);
          pairs.rowCount++;
        }
        yield { pairs, next: [segment.number, page + 1] };
      }
  }

  /** Moves the current entries out of segments that are mostly outdated, as far as what was put has paid for. */
  compact(): void {
    const { log } = this;
    for (; this.pagesToCompact > 0; this.pagesToCompact--) {
      const outdated = this.compacting?.segment ?? log.sealed.find((segment) => this.isOutdated(segment));
      if (!outdated) break;
      this.compacting ??= { segment: outdated, page: 0 };
      this.append(this.readCurrent(outdated, this.compacting.page++));
      if (this.compacting.page < outdated.pages.length) continue;
      log.drop(outdated);
      this.compacting = undefined;
    }
    this.pagesToCompact = 0;
  }

  takeWrites(): ChangelogWrite[] {
    this.log.flush();
    return this.log.takeWrites();
  }

  /** Latest first. */
  private listAfter(number: number): Segment[] {
    return [...this.log.sealed, this.log.open].filter((segment) => segment.number > number).reverse();
  }

  /** Returns, for each of the entries, whether one of the segments has its key. */
  private search(segments: readonly Segment[], take?: (...args: Parameters<Search['accept']>) => void): Uint8Array {
    const { entries } = this;
    this.isFound = withRoom(this.isFound, entries.count).fill(0, 0, entries.count);
    const accept: Search['accept'] = (index, words, valueAt) => {
      take?.(index, words, valueAt);
      return true;
    };
    for (const segment of segments) segment.search({ entries, isFound: this.isFound, accept }, entries.hashes);
    return this.isFound.subarray(0, entries.count);
  }

  /** Returns about how many pages they fill. */
  private append(indexes: Int32Array): number {
    const { entries, log } = this;
    log.makeRoom(indexes.length);
    const { length } = log.open.pages;
    for (let at = 0; at < indexes.length; at++) {
      if (at % PREFETCHED_ENTRIES === 0)
        log.table.prefetch(entries.hashes, indexes[at], Math.min(indexes[at] + PREFETCHED_ENTRIES, entries.count));
      log.add(entries, indexes[at]);
    }
    return 1 + log.open.pages.length - length;
  }

  /** Fills the entries from a page, and returns those that still matter. */
  private readCurrent(segment: Segment, page: number, maxCount = Number.POSITIVE_INFINITY): Int32Array {
    const { entries } = this;
    entries.decode(segment.pages[page].read(), maxCount).hashKeys();
    const isReplaced = this.search(this.listAfter(segment.number));
    const hidesNothing = (index: number): boolean =>
      segment === this.log.sealed[0] && entries.words[entries.valueStarts[index]] < 0;
    return rowsWhere(allRows(entries.count), (index) => isReplaced[index] === 0 && !hidesNothing(index));
  }

  private isOutdated(segment: Segment): boolean {
    const { length } = segment.pages;
    let [sampled, current] = [0, 0];
    for (let page = length / SAMPLED_PAGES / 2; page < length; page += Math.max(1, length / SAMPLED_PAGES)) {
      current += this.readCurrent(segment, Math.floor(page), SAMPLED_ENTRIES).length;
      sampled += this.entries.count;
    }
    return current < sampled * MIN_CURRENT_SHARE;
  }
}
