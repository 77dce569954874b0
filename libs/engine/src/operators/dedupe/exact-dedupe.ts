// Each kept event is an entry of its key and its time. An event is a repeat if some entry with its key is still
// remembered and, by the event clock, is near it in time. That depends on no segment's bounds, so neither commits,
// restarts nor the budget change the outcome.
//
// By the event clock a key may have many entries that matter. So time is cut into slots, and an entry's slot is part of
// its hash. An event can only repeat one in its own slot or in the nearer of the two beside it.

import { allRows, canonical, decodeFrame, rowsWhere, type Vector, VectorBuilder, withRoom } from '@tidemark/formats';
import { type ChangelogRecord, type ChangelogWrite, loadRecord, unpackRecord } from '../../state/changelog.ts';
import { Entries, finishHash, foldWord } from '../../state/keys/entries.ts';
import { KeyLog } from '../../state/keys/key-log.ts';
import { type KeySegment, PREFETCHED_ENTRIES, type Search } from '../../state/keys/key-segment.ts';
import type { OperatorContext } from '../operator.ts';
import { createKeptTimes, estimateShare, type KeptTimes, noteTimes, readTime } from './kept-times.ts';
import type { SeenKeys } from './seen-keys.ts';

/** A slot's length, as a multiple of `within`. It is part of the stored hashes. */
const SLOT_SPANS = 4;
/** The open segment is sealed once this share of it is forgotten, so that it can expire. */
const SEALED_AT_SHARE = 1 / 4;
/** But not while the sealed ones have this many times its entries, since every key is sought in every segment. */
const MAX_SEALED_RATIO = 4;

export interface DedupeRule {
  keyColumnCount: number;
  withinMicros: number;
  clock: 'event' | 'watermark';
  /** Under a watermark, an event is forgotten once it is `within` before this time. */
  findHorizon(watermarkMicros: number): number;
}

function findLeast(values: Float64Array, rows: Int32Array): number {
  let least = Number.POSITIVE_INFINITY;
  for (let index = 0; index < rows.length; index++) if (values[rows[index]] < least) least = values[rows[index]];
  return least;
}

export class ExactDedupe implements SeenKeys, Search {
  readonly entries: Entries;
  isFound = new Uint8Array(0);
  private readonly log: KeyLog<KeptTimes>;
  /** For each entry, its hash in the slot beside its own, or its own hash if it is near no other slot. */
  private neighbors = new Int32Array(0);
  private watermarkMicros = Number.NEGATIVE_INFINITY;
  private horizonMicros = Number.NEGATIVE_INFINITY;

  constructor(
    name: string,
    private readonly rule: DedupeRule,
    { changelogs, spill }: Pick<OperatorContext, 'changelogs' | 'spill'>,
  ) {
    const { keyColumnCount } = rule;
    this.entries = new Entries(keyColumnCount);
    this.log = new KeyLog(
      name,
      {
        keyColumnCount,
        createSummary: createKeptTimes,
        hash: (entries) => this.hash(entries),
        summarize: noteTimes,
      },
      spill,
    );
    for (const record of this.log.restore(changelogs)) this.takeUpFrame(record);
  }

  get sizeBytes(): number {
    return this.log.sizeBytes;
  }

  firsts(
    keys: readonly Vector[],
    rows: Int32Array,
    micros: Float64Array | undefined,
    watermarkMicros: number,
  ): Int32Array {
    const { entries, log } = this;
    this.advance(watermarkMicros);
    const times = new VectorBuilder('float64', keys[0].nulls.length);
    if (micros) times.doubles.set(micros.subarray(0, times.doubles.length));
    this.hash(entries.encode(keys.map(canonical), times, rows));
    this.isFound = withRoom(this.isFound, rows.length).fill(0, 0, rows.length);
    log.makeRoom(rows.length);
    for (const segment of log.sealed.toReversed()) {
      segment.search(this, entries.hashes);
      if (this.rule.clock === 'event') segment.search(this, this.neighbors);
    }
    return this.keepFirsts(rows, this.isForgotten(findLeast(times.doubles, rows)));
  }

  accept(index: number, words: Int32Array, valueAt: number): boolean {
    const keptMicros = readTime(words, valueAt);
    if (this.isForgotten(keptMicros)) return false;
    return this.rule.clock === 'watermark' || Math.abs(keptMicros - this.readOwnTime(index)) < this.rule.withinMicros;
  }

  takeWrites(watermarkMicros: number | null): ChangelogWrite[] {
    this.advance(watermarkMicros ?? Number.NEGATIVE_INFINITY);
    return this.log.takeWrites();
  }

  /** Goes through the open segment in order, so that each row finds those before it. */
  private keepFirsts(rows: Int32Array, hasForgotten: boolean): Int32Array {
    const { entries, log, isFound } = this;
    const { hashes } = entries;
    const neighbors = this.rule.clock === 'event' ? this.neighbors : hashes;
    for (let from = 0; from < rows.length; from += PREFETCHED_ENTRIES) {
      const to = Math.min(from + PREFETCHED_ENTRIES, rows.length);
      log.table.prefetch(hashes, from, to);
      if (neighbors !== hashes) log.table.prefetch(neighbors, from, to);
      for (let index = from, runEnd = from; index < to; index++) {
        runEnd = Math.max(runEnd, index);
        while (runEnd < to && isFound[runEnd] === 0 && !(hasForgotten && this.isForgotten(this.readOwnTime(runEnd))))
          runEnd++;
        index = log.addWhileNew(entries, neighbors, index, runEnd);
        if (index < to && isFound[index] === 0) this.judge(index, neighbors[index]);
      }
    }
    return isFound.subarray(0, rows.length).includes(1) ? rowsWhere(rows, (_, index) => isFound[index] === 0) : rows;
  }

  private judge(index: number, neighbor: number): void {
    const { entries, log } = this;
    const { open, table } = log;
    const hash = entries.hashes[index];
    if (open.has(table, this, index, hash) || (neighbor !== hash && open.has(table, this, index, neighbor)))
      this.isFound[index] = 1;
    else if (!this.isForgotten(this.readOwnTime(index))) log.add(entries, index);
  }

  private hash(entries: Entries): void {
    entries.hashKeys();
    if (this.rule.clock !== 'event') return;
    const { words, valueStarts, hashes, count } = entries;
    const { withinMicros } = this.rule;
    const slotMicros = SLOT_SPANS * withinMicros;
    this.neighbors = withRoom(this.neighbors, count);
    for (let index = 0; index < count; index++) {
      const micros = readTime(words, valueStarts[index]);
      const own = Math.floor(micros / slotMicros);
      const before = Math.floor((micros - withinMicros) / slotMicros);
      const other = before < own ? before : Math.floor((micros + withinMicros) / slotMicros);
      this.neighbors[index] = finishHash(foldWord(hashes[index], other | 0));
      hashes[index] = finishHash(foldWord(hashes[index], own | 0));
    }
  }

  private readOwnTime(index: number): number {
    return readTime(this.entries.words, this.entries.valueStarts[index]);
  }

  private isForgotten(micros: number): boolean {
    return !(micros + this.rule.withinMicros > this.horizonMicros);
  }

  /** Drops the segments that are wholly forgotten. */
  private advance(watermarkMicros: number): void {
    if (watermarkMicros === this.watermarkMicros) return;
    this.watermarkMicros = watermarkMicros;
    this.horizonMicros = this.rule.findHorizon(watermarkMicros);
    const { log } = this;
    const measureForgotten = ({ summary }: KeySegment<KeptTimes>): number =>
      estimateShare(summary, (micros) => this.isForgotten(micros));
    const hasExpired = ({ summary }: KeySegment<KeptTimes>): boolean => this.isForgotten(summary.latestMicros);
    const sealedCount = log.sealed.reduce((count, one) => count + (hasExpired(one) ? 0 : one.entryCount), 0);
    const isWorthSealing = log.open.entryCount * MAX_SEALED_RATIO >= sealedCount || hasExpired(log.open);
    if (isWorthSealing && measureForgotten(log.open) >= SEALED_AT_SHARE) log.seal();
    // A few times far ahead would keep a segment for ever. So one that outlasts a later one hands on what it remembers.
    const fading = log.sealed.filter((segment) => measureForgotten(segment) > 1 / 2);
    for (const segment of fading) {
      if (segment === fading.at(-1) && !hasExpired(segment)) continue;
      log.drop(segment);
      if (!hasExpired(segment)) for (const page of segment.pages) this.keepRemembered(this.entries.decode(page.read()));
    }
  }

  private keepRemembered(entries: Entries): void {
    this.hash(entries);
    const remembered = allRows(entries.count).filter((index) => !this.isForgotten(this.readOwnTime(index)));
    this.log.makeRoom(remembered.length);
    for (const index of remembered) this.log.add(entries, index);
  }

  /** A record of version 1 is a frame of the keys, by the event clock a slot, and then the times. */
  private takeUpFrame(record: ChangelogRecord): void {
    const { rowCount, vectors } = decodeFrame(unpackRecord(loadRecord(record)).parts[0]);
    const keys = vectors.slice(0, this.rule.keyColumnCount).map(canonical);
    this.keepRemembered(this.entries.encode(keys, vectors[vectors.length - 1], allRows(rowCount)));
  }
}
