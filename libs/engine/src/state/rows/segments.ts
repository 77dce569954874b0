// An input's rows in the order of arrival, stored as a series of changelogs `NAME:0`, `NAME:1` and so on. A commit adds
// to the last, and deletes whole those whose latest row has expired. Nothing is ever written twice.

import { type Changelogs, type ChangelogWrite, loadRecord } from '../changelog.ts';
import type { RowRecords } from './row-records.ts';
import type { TimedRows } from './timed-rows.ts';

const SEGMENT_BYTES = 256 << 10;

interface Segment {
  name: string;
  latestMicros: number;
  sizeBytes: number;
}

function findLatest(times: Float64Array): number {
  let latest = Number.NEGATIVE_INFINITY;
  for (let row = 0; row < times.length; row++) if (times[row] > latest) latest = times[row];
  return latest;
}

export class Segments {
  private segments: Segment[] = [];
  private unwritten: TimedRows[] = [];
  private nextNumber = 0;

  constructor(
    private readonly name: string,
    private readonly records: RowRecords,
  ) {}

  get sizeBytes(): number {
    return this.segments.reduce((size, { sizeBytes }) => size + sizeBytes, 0);
  }

  /** The stored rows, in the order of arrival. */
  *restore(stored: Changelogs): Generator<TimedRows> {
    const prefix = `${this.name}:`;
    const numbers = [...stored.keys()].flatMap((name) =>
      name.startsWith(prefix) ? [Number(name.slice(prefix.length))] : [],
    );
    for (const number of numbers.sort((a, b) => a - b)) {
      this.nextNumber = number;
      const segment = this.open();
      for (const record of stored.get(segment.name) ?? []) {
        const rows = this.records.decode(loadRecord(record));
        segment.latestMicros = Math.max(segment.latestMicros, findLatest(rows.times));
        segment.sizeBytes += record.length;
        yield rows;
      }
    }
  }

  add(rows: TimedRows): void {
    this.unwritten.push(rows);
  }

  /** Rows before `keptFromMicros` are no longer needed. */
  takeChanges(keptFromMicros: number): ChangelogWrite[] {
    const isExpired = ({ latestMicros }: Segment): boolean => latestMicros < keptFromMicros;
    const writes: ChangelogWrite[] = this.segments.filter(isExpired).map(({ name }) => ({ name, isWhole: true }));
    this.segments = this.segments.filter((segment) => !isExpired(segment));
    for (const rows of this.unwritten.splice(0)) {
      const latestMicros = findLatest(rows.times);
      if (latestMicros < keptFromMicros) continue;
      const last = this.segments.at(-1);
      const segment = last && last.sizeBytes < SEGMENT_BYTES ? last : this.open();
      const record = this.records.encode(rows);
      segment.latestMicros = Math.max(segment.latestMicros, latestMicros);
      segment.sizeBytes += record.length;
      writes.push({ name: segment.name, record, isWhole: false });
    }
    return writes;
  }

  private open(): Segment {
    const segment = { name: `${this.name}:${this.nextNumber++}`, latestMicros: Number.NEGATIVE_INFINITY, sizeBytes: 0 };
    this.segments.push(segment);
    return segment;
  }
}
