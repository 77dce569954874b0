// Entries by key, as many as the disk holds. They are appended to the open segment and never moved, so each is written
// once, as a changelog's record, and is read back from there. Only an index needs memory. When the indexes outgrow their
// part of the budget they go to disk too, and each leaves a filter behind. The changelogs are:
//
//   NAME:seen      envelopes. Each header has the version and the open segment's number, and a part continues its tail.
//   NAME:keys:N    the pages of segment N, each of whole entries
//   NAME:index:N   if its index is spilled: an envelope with its summary and its filter, then the index's pages
//
// In version 1, `NAME:seen` was all there was, and held frames. So a release that knows no other refuses this one.

import { checkVersion } from '@tidemark/common';
import { packEnvelope, unpackEnvelope, withRoom } from '@tidemark/formats';
import { type ChangelogRecord, type Changelogs, type ChangelogWrite, loadRecord } from '../changelog.ts';
import type { Spill } from '../spill.ts';
import { Entries } from './entries.ts';
import { HashFilter } from './hash-filter.ts';
import { HashIndex } from './hash-index.ts';
import { KeySegment } from './key-segment.ts';
import { PAGE_BITS, PAGE_WORDS, Page, PageCache, viewAsBytes, viewWords } from './pages.ts';
import { SpilledIndex } from './spilled-index.ts';

const VERSION = 2;
/** The parts of the budget. What is left is for an index while it grows. */
const [INDEX_SHARE, CACHE_SHARE] = [1 / 2, 1 / 4];
/** Positions and slots are counted in 31 bits. */
const [MAX_PAGES, MAX_INDEX_BYTES] = [1 << 14, 1 << 30];
/** Up to this size, an index that has the room grows fourfold. */
const MAX_AMPLE_BYTES = 64 << 20;
/** A smaller page is not worth a file. */
const MIN_SPILLED_BYTES = 16 << 10;
/** Fewer are quicker to copy in a loop. */
const MIN_BULK_WORDS = 64;

/** What the log's owner knows of its entries. */
export interface EntryKind<Summary> {
  keyColumnCount: number;
  /** What it notes of each segment. It is stored as JSON. */
  createSummary(): Summary;
  hash(entries: Entries): void;
  summarize?(summary: Summary, entries: Entries, from: number, to: number): void;
}

export class KeyLog<Summary> {
  /** Oldest first. */
  sealed: KeySegment<Summary>[] = [];
  open: KeySegment<Summary>;
  /** The open segment's. */
  table = new HashIndex();
  private readonly cache: PageCache;
  private tail = new Int32Array(0);
  private tailWords = 0;
  /** How much of the tail the changelog has. Undefined if that must be replaced. */
  private savedWords?: number;
  private writes: ChangelogWrite[] = [];

  constructor(
    private readonly name: string,
    private readonly kind: EntryKind<Summary>,
    private readonly spill?: Spill,
  ) {
    this.cache = new PageCache((spill?.budgetBytes ?? 0) * CACHE_SHARE);
    this.open = this.begin(0);
  }

  /** Of the entries, wherever they are. */
  get sizeBytes(): number {
    let wordCount = this.tailWords;
    for (const { pages } of [...this.sealed, this.open]) for (const page of pages) wordCount += page.wordCount;
    return 4 * wordCount;
  }

  /** Returns the records of version 1, if that is what was stored. The next commit replaces them. */
  restore(stored: Changelogs): readonly ChangelogRecord[] {
    const records = stored.get(`${this.name}:seen`) ?? [];
    const unpack = (record: ChangelogRecord) => unpackEnvelope<{ version?: number; open: number }>(loadRecord(record));
    const header = records.length > 0 ? unpack(records[0]).header : undefined;
    if (!header || checkVersion('the state of an operator', header.version ?? 1, VERSION) === 1) {
      this.savedWords = undefined;
      return records;
    }
    const prefix = `${this.name}:keys:`;
    const numbers = [...stored.keys()].flatMap((name) =>
      name.startsWith(prefix) ? [Number(name.slice(prefix.length))] : [],
    );
    for (const number of numbers.filter((number) => number !== header.open).sort((a, b) => a - b)) {
      this.restoreSegment(number, stored);
      this.sealed.push(this.open);
      this.spillIndexes(0);
    }
    this.restoreSegment(header.open, stored);
    const entries = new Entries(this.kind.keyColumnCount);
    for (const part of records.flatMap((record) => unpack(record).parts)) {
      this.table.reserve(entries.decode(viewWords(part)).count);
      this.kind.hash(entries);
      for (let index = 0; index < entries.count; index++) this.add(entries, index);
    }
    this.savedWords = this.tailWords;
    return [];
  }

  /** Call it before adding that many entries. It may seal the open segment. */
  makeRoom(count: number): void {
    const sizeBytes = this.table.measureWith(count);
    const fits = sizeBytes === this.table.sizeBytes || this.spillIndexes(sizeBytes);
    if (this.open.entryCount > 0 && (!fits || this.open.pages.length >= MAX_PAGES)) {
      const { slots } = this.table;
      this.seal();
      // The next segment will need as much, and new memory would stand beside the old until that is collected.
      if (this.spillIndexes(slots.byteLength) && this.sealed.at(-1)?.index instanceof SpilledIndex)
        this.table.slots = slots.fill(0);
    }
    this.table.reserve(count, Math.min(((this.spill?.budgetBytes ?? 0) * INDEX_SHARE) / 2, MAX_AMPLE_BYTES));
  }

  add(entries: Entries, index: number): void {
    if (this.tailWords + entries.starts[index + 1] - entries.starts[index] > PAGE_WORDS) this.flush();
    this.table.add(entries.hashes[index], this.nextPosition);
    this.copy(entries, index, index + 1);
  }

  /** A quick way to add entries that the open segment cannot have under either hash. It may stop early, and returns where. */
  addWhileNew(entries: Entries, otherHashes: Int32Array, from: number, to: number): number {
    const { starts } = entries;
    if (this.tailWords + starts[to] - starts[from] > PAGE_WORDS) return from;
    const end = this.table.addWhileNew(entries, otherHashes, from, to, this.nextPosition - starts[from]);
    if (end > from) this.copy(entries, from, end);
    return end;
  }

  /** Makes a page of the tail. */
  flush(): void {
    if (this.tailWords === 0) return;
    const bytes = viewAsBytes(this.tail.subarray(0, this.tailWords));
    const record = this.spill && bytes.length >= MIN_SPILLED_BYTES ? this.spill.write([bytes]) : bytes.slice();
    this.open.pages.push(new Page(record));
    this.writes.push({ name: `${this.name}:keys:${this.open.number}`, record, isWhole: false });
    this.tailWords = 0;
    this.savedWords = undefined;
  }

  /** The open segment must have an entry. */
  seal(): void {
    this.flush();
    this.sealed.push(this.open);
    this.open = this.begin(this.open.number + 1);
    this.savedWords = undefined;
  }

  /** Its pages can still be read until the next commit. */
  drop(segment: KeySegment<Summary>): void {
    const { number, pages, index } = segment;
    this.sealed = this.sealed.filter((other) => other !== segment);
    for (const page of [...pages, ...(index instanceof SpilledIndex ? index.pages : [])]) this.cache.forget(page);
    this.writes.push({ name: `${this.name}:keys:${number}`, isWhole: true });
    if (index instanceof SpilledIndex) this.writes.push({ name: `${this.name}:index:${number}`, isWhole: true });
  }

  takeWrites(): ChangelogWrite[] {
    const { savedWords, tailWords } = this;
    if (savedWords !== tailWords) {
      const added = viewAsBytes(this.tail.subarray(savedWords, tailWords));
      const record = packEnvelope({ version: VERSION, open: this.open.number }, [added]);
      this.writes.push({ name: `${this.name}:seen`, record, isWhole: savedWords === undefined });
      this.savedWords = tailWords;
    }
    return this.writes.splice(0);
  }

  private begin(number: number): KeySegment<Summary> {
    const segment = new KeySegment(number, this.kind.createSummary(), this.cache);
    segment.index = this.table = new HashIndex();
    segment.tail = this.tail;
    return segment;
  }

  private get nextPosition(): number {
    return (this.open.pages.length << PAGE_BITS) + this.tailWords;
  }

  private copy(entries: Entries, from: number, to: number): void {
    const { words, starts } = entries;
    const [start, length] = [starts[from], starts[to] - starts[from]];
    const tail = withRoom(this.tail, this.tailWords + length);
    if (length >= MIN_BULK_WORDS) tail.set(words.subarray(start, start + length), this.tailWords);
    else for (let word = 0, at = this.tailWords; word < length; word++) tail[at + word] = words[start + word];
    this.open.tail = this.tail = tail;
    this.tailWords += length;
    this.note(entries, from, to);
  }

  private note(entries: Entries, from: number, to: number): void {
    this.open.entryCount += to - from;
    this.kind.summarize?.(this.open.summary, entries, from, to);
  }

  /** Spills sealed indexes until an open one of this size fits beside the rest, and returns whether it does. */
  private spillIndexes(openBytes: number): boolean {
    const { spill } = this;
    if (!spill) return openBytes <= MAX_INDEX_BYTES;
    let [heldBytes, filterBytes] = [openBytes, 0];
    for (const { index } of this.sealed)
      if (index instanceof HashIndex) heldBytes += index.sizeBytes;
      else filterBytes += index.filter.words.byteLength;
    // Each key is sought in every filter. So segments grow with the filters, which keeps their number logarithmic.
    const limitBytes = Math.min(Math.max(spill.budgetBytes * INDEX_SHARE, filterBytes / 2), MAX_INDEX_BYTES);
    for (const segment of this.sealed) {
      const { number, index, summary, entryCount } = segment;
      if (heldBytes <= limitBytes || !(index instanceof HashIndex)) continue;
      const spilled = SpilledIndex.write(index, spill);
      const head = spill.write([packEnvelope({ summary, entryCount }, [viewAsBytes(spilled.filter.words)])]);
      for (const record of [head, ...spilled.pages.map((page) => page.record)])
        this.writes.push({ name: `${this.name}:index:${number}`, record, isWhole: false });
      segment.index = spilled;
      heldBytes -= index.sizeBytes;
    }
    return heldBytes <= limitBytes;
  }

  /** Leaves it as the open one. An index that was not spilled is built again. */
  private restoreSegment(number: number, stored: Changelogs): void {
    const segment = this.begin(number);
    this.open = segment;
    for (const record of stored.get(`${this.name}:keys:${number}`) ?? []) segment.pages.push(new Page(record));
    const [head, ...pages] = stored.get(`${this.name}:index:${number}`) ?? [];
    if (head) {
      const { header, parts } = unpackEnvelope<{ summary: Summary; entryCount: number }>(loadRecord(head));
      const index = new SpilledIndex(
        new HashFilter(viewWords(parts[0])),
        pages.map((record) => new Page(record)),
      );
      Object.assign(segment, header, { index });
      return;
    }
    const entries = new Entries(this.kind.keyColumnCount);
    for (const [page, words] of segment.pages.entries()) {
      this.table.reserve(entries.decode(words.read()).count);
      this.kind.hash(entries);
      for (let index = 0; index < entries.count; index++)
        this.table.add(entries.hashes[index], (page << PAGE_BITS) | entries.starts[index]);
      this.note(entries, 0, entries.count);
    }
  }
}
