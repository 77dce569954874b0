import { open, readdir, rm, stat, truncate } from 'node:fs/promises';
import { join } from 'node:path';
import { makeDirectory, syncDirectory, syncFile, unlessMissing, withFile, writeParts } from '@tidemark/disk';
import { decodeResult, listResultSections, type Result, type StoredResult } from '@tidemark/engine';
import { padSections } from '@tidemark/formats';
import {
  checkFileHeader,
  damaged,
  FILE_HEADER_BYTES,
  fileHeader,
  peekRecord,
  readRecord,
  recordParts,
  sumLengths,
  withPath,
} from '../record-file.ts';
import type { Backlog, TopicBounds } from '../store.ts';

const SEGMENT = { magic: 'tidemark-out', version: 1, title: 'the outbox segment' };
const SEGMENT_BYTES = 8 << 20;
const WORTH_FREEING_BYTES = 1 << 20;
const MAX_KNOWN_POSITIONS = 1024;

interface Segment {
  firstSequence: number;
  sizeBytes: number;
}

/** What a checkpoint records of a topic. Bytes beyond it were never committed. */
export interface TopicState extends TopicBounds {
  segments: Segment[];
}

/** One topic of the outbox, as append-only files. Results become readable at the checkpoint that records them. */
export class TopicFiles {
  private readonly written: TopicState;
  private durable: TopicState;
  private readonly unsynced = new Set<string>();
  /** Of the full segments. A sync that has failed cannot be trusted if it is tried again, so a failure stays. */
  private earlySyncs = Promise.resolve();
  /** Where recent results begin in their segments, to save scanning for them. */
  private readonly positions = new Map<number, number>();

  constructor(
    private readonly directory: string,
    state: TopicState = { trimmed: 0, head: 0, segments: [] },
  ) {
    this.written = structuredClone(state);
    this.durable = state;
  }

  get bounds(): TopicBounds {
    return { trimmed: this.written.trimmed, head: this.durable.head };
  }

  get hasPending(): boolean {
    return this.written.head > this.durable.head;
  }

  /** Throws unless the files hold all that the checkpoint promises, in a version that is known. Changes nothing. */
  async check(): Promise<void> {
    for (const segment of this.durable.segments) {
      const size = (await unlessMissing(stat(this.pathOf(segment))))?.size;
      if (size === undefined) throw damaged(this.pathOf(segment), 'it is missing');
      if (size < segment.sizeBytes)
        throw damaged(this.pathOf(segment), `it has ${size} of its ${segment.sizeBytes} bytes`);
      await withFile(this.pathOf(segment), 'r', (file) => checkFileHeader(file, SEGMENT)).catch((error) => {
        throw withPath(this.pathOf(segment), error);
      });
    }
  }

  /** Removes what a crashed run wrote after its last checkpoint. */
  async discardUncommitted(): Promise<void> {
    const last = this.durable.segments.at(-1);
    if (last) await truncate(this.pathOf(last), last.sizeBytes);
    await this.removeUnlisted();
  }

  async append(results: readonly Result[], nowMs: number): Promise<void> {
    const { written } = this;
    let segment = written.segments.at(-1);
    const parts: Uint8Array[] = [];
    if (!segment || segment.sizeBytes >= SEGMENT_BYTES) {
      await makeDirectory(this.directory);
      segment = { firstSequence: written.head + 1, sizeBytes: 0 };
      parts.push(fileHeader(SEGMENT));
    }
    for (const result of results) parts.push(...recordParts(padSections(listResultSections(result)), nowMs));
    await withFile(this.pathOf(segment), segment.sizeBytes === 0 ? 'w' : 'a', (file) => writeParts(file, parts));
    if (segment.sizeBytes === 0) written.segments.push(segment);
    segment.sizeBytes += sumLengths(parts);
    written.head += results.length;
    this.unsynced.add(this.pathOf(segment));
    if (segment.sizeBytes >= SEGMENT_BYTES) this.syncEarly(this.pathOf(segment));
  }

  /** Returns whether a checkpoint would now free enough disk to be worth taking for that alone. */
  trim(sequence: number): boolean {
    const { written } = this;
    written.trimmed = Math.max(written.trimmed, Math.min(sequence, written.head));
    return written.segments.length > 0 && written.segments[0].sizeBytes >= WORTH_FREEING_BYTES && !this.isNeeded(0);
  }

  /** Puts all that was appended on disk, and returns the state for a checkpoint to record. */
  async prepare(): Promise<TopicState> {
    await Promise.all([this.earlySyncs, ...[...this.unsynced].map(syncFile)]);
    if (this.written.head > this.durable.head) await syncDirectory(this.directory);
    this.unsynced.clear();
    this.written.segments = this.written.segments.filter((_, index) => this.isNeeded(index));
    return structuredClone(this.written);
  }

  /** The checkpoint that records `state` is in place. */
  async confirm(state: TopicState): Promise<void> {
    const hasTrimmed = state.trimmed !== this.durable.trimmed;
    this.durable = state;
    if (hasTrimmed) await this.removeUnlisted();
  }

  async *results(after: number): AsyncGenerator<StoredResult> {
    const { segments, head } = this.durable;
    let sequence = Math.max(after, this.written.trimmed) + 1;
    for (const segment of sequence <= head ? segments.slice(this.indexOf(sequence)) : []) {
      let position = await this.positionOf(sequence, segment);
      const file = await open(this.pathOf(segment), 'r');
      try {
        while (position < segment.sizeBytes) {
          const { stamp, payload, end } = await readRecord(file, position, segment.sizeBytes);
          this.remember(sequence + 1, end);
          yield {
            ...decodeResult(payload),
            previous: sequence - 1,
            sequence: sequence++,
            createdAtMs: stamp,
            sizeBytes: end - position,
          };
          position = end;
        }
      } catch (error) {
        throw withPath(this.pathOf(segment), error);
      } finally {
        await file.close();
      }
    }
  }

  async backlog(after: number): Promise<Backlog | undefined> {
    const sequence = Math.max(after, this.written.trimmed) + 1;
    if (sequence > this.durable.head) return undefined;
    const segments = this.durable.segments.slice(this.indexOf(sequence));
    const position = await this.positionOf(sequence, segments[0]);
    const path = this.pathOf(segments[0]);
    const { stamp } = await withFile(path, 'r', (file) => peekRecord(file, position, segments[0].sizeBytes)).catch(
      (error) => {
        throw withPath(path, error);
      },
    );
    return { sizeBytes: segments.reduce((size, segment) => size + segment.sizeBytes, -position), oldestAtMs: stamp };
  }

  /** To the nearest segment. */
  tail(sizeBytes: number): number {
    let left = sizeBytes;
    const first = this.durable.segments.findLast((segment) => {
      left -= segment.sizeBytes;
      return left <= 0;
    });
    return Math.max(this.written.trimmed, (first?.firstSequence ?? 1) - 1);
  }

  /** The disk then works while the run does, and not while a checkpoint holds everything up. */
  private syncEarly(path: string): void {
    this.unsynced.delete(path);
    this.earlySyncs = this.earlySyncs.then(() => syncFile(path));
    this.earlySyncs.catch(() => {});
  }

  private isNeeded(index: number): boolean {
    const { segments, head, trimmed } = this.written;
    return (segments[index + 1]?.firstSequence ?? head + 1) > trimmed + 1;
  }

  private indexOf(sequence: number): number {
    return this.durable.segments.findLastIndex((segment) => segment.firstSequence <= sequence);
  }

  private async positionOf(sequence: number, segment: Segment): Promise<number> {
    const known = sequence > segment.firstSequence ? this.positions.get(sequence) : undefined;
    if (known !== undefined) return known;
    let position = FILE_HEADER_BYTES;
    await withFile(this.pathOf(segment), 'r', async (file) => {
      await checkFileHeader(file, SEGMENT);
      for (let at = segment.firstSequence; at < sequence; at++)
        position = (await peekRecord(file, position, segment.sizeBytes)).end;
    }).catch((error) => {
      throw withPath(this.pathOf(segment), error);
    });
    this.remember(sequence, position);
    return position;
  }

  private remember(sequence: number, position: number): void {
    if (this.positions.size >= MAX_KNOWN_POSITIONS) this.positions.clear();
    this.positions.set(sequence, position);
  }

  private async removeUnlisted(): Promise<void> {
    const names = (await unlessMissing(readdir(this.directory))) ?? [];
    const listed = new Set(this.written.segments.map((segment) => this.pathOf(segment)));
    for (const path of names.map((name) => join(this.directory, name)))
      if (path.endsWith('.seg') && !listed.has(path)) await rm(path);
  }

  private pathOf({ firstSequence }: Segment): string {
    return join(this.directory, `${String(firstSequence).padStart(12, '0')}.seg`);
  }
}
