// An input's rows in the order of arrival, stored as a series of changelogs `NAME:0`, `NAME:1` and so on. A commit adds
// to the last, and deletes whole those whose latest row has expired. Nothing is ever written twice.

import { type ChangelogRecord, type Changelogs, type ChangelogWrite, loadRecord } from '../changelog.ts';
import type { Block, Spill } from '../spill.ts';
import type { RowRecords } from './row-records.ts';
import type { TimedRows, TimeSpan } from './timed-rows.ts';
import { findTimeSpan } from './timed-rows.ts';
import { UnwrittenRows } from './unwritten-rows.ts';

const SEGMENT_BYTES = 256 << 10;

interface Segment {
  name: string;
  latestMicros: number;
  sizeBytes: number;
}

export class Segments {
  sizeBytes = 0;
  private segments: Segment[] = [];
  private readonly unwritten: UnwrittenRows;
  private nextNumber = 0;

  constructor(
    private readonly name: string,
    private readonly records: RowRecords,
    spill: Spill | undefined,
  ) {
    this.unwritten = new UnwrittenRows(records, spill);
  }

  /** The stored rows, in the order of arrival. */
  *restore(stored: Changelogs): Generator<{ rows: TimedRows; record: ChangelogRecord }> {
    const prefix = `${this.name}:`;
    const numbers = [...stored.keys()].flatMap((name) =>
      name.startsWith(prefix) ? [Number(name.slice(prefix.length))] : [],
    );
    for (const number of numbers.sort((a, b) => a - b)) {
      this.nextNumber = number;
      const segment = this.open();
      for (const record of stored.get(segment.name) ?? []) {
        const rows = this.records.decode(loadRecord(record));
        this.extend(segment, record, findTimeSpan(rows.times).latestMicros);
        yield { rows, record };
      }
    }
  }

  /** Returns the rows' record if it is on disk already, where it stays for as long as any of them is needed. */
  add(rows: TimedRows, prefersDisk = false, span?: TimeSpan): Block | undefined {
    return this.unwritten.add(rows, prefersDisk, span);
  }

  /** Rows that expire before the next commit are never stored. */
  dropUnwritten(keptFromMicros: number): void {
    this.unwritten.dropBefore(keptFromMicros);
  }

  /** Rows before `keptFromMicros` are no longer needed. */
  takeChanges(keptFromMicros: number): ChangelogWrite[] {
    const expired = this.segments.filter(({ latestMicros }) => latestMicros < keptFromMicros);
    if (expired.length > 0) this.segments = this.segments.filter(({ latestMicros }) => latestMicros >= keptFromMicros);
    for (const { sizeBytes } of expired) this.sizeBytes -= sizeBytes;
    const writes: ChangelogWrite[] = expired.map(({ name }) => ({ name, isWhole: true }));
    this.dropUnwritten(keptFromMicros);
    for (const { record, latestMicros } of this.unwritten.take()) {
      const last = this.segments.at(-1);
      const segment = last && last.sizeBytes < SEGMENT_BYTES ? last : this.open();
      this.extend(segment, record, latestMicros);
      writes.push({ name: segment.name, record, isWhole: false });
    }
    return writes;
  }

  private extend(segment: Segment, { length }: ChangelogRecord, latestMicros: number): void {
    segment.latestMicros = Math.max(segment.latestMicros, latestMicros);
    segment.sizeBytes += length;
    this.sizeBytes += length;
  }

  private open(): Segment {
    const segment = { name: `${this.name}:${this.nextNumber++}`, latestMicros: Number.NEGATIVE_INFINITY, sizeBytes: 0 };
    this.segments.push(segment);
    return segment;
  }
}
