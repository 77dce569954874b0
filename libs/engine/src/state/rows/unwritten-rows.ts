import type { ChangelogRecord } from '../changelog.ts';
import type { Block, Spill } from '../spill.ts';
import { shareBudget } from './budget.ts';
import type { RowRecords } from './row-records.ts';
import type { TimedRows } from './timed-rows.ts';
import { findTimeSpan, measureTimedRows } from './timed-rows.ts';

/** Batches that the next commit will store. One entry of the log can bring any number, so those beyond a bound are on disk. */
export class UnwrittenRows {
  sizeBytes = 0;
  private batches: { rows: TimedRows | Block; latestMicros: number; sizeBytes: number }[] = [];
  private memoryBytes = 0;

  constructor(
    private readonly records: RowRecords,
    private readonly spill: Spill | undefined,
  ) {}

  /** Returns the rows' record, if it is on disk already. */
  add(rows: TimedRows, prefersDisk = false, { latestMicros } = findTimeSpan(rows.times)): Block | undefined {
    if (rows.frame.rowCount === 0) return undefined;
    const isSaved = prefersDisk || this.memoryBytes >= shareBudget(this.spill, 'unwritten');
    const saved = isSaved ? this.spill?.write(this.records.listParts(rows)) : undefined;
    const sizeBytes = measureTimedRows(rows);
    this.sizeBytes += sizeBytes;
    if (!saved) this.memoryBytes += sizeBytes;
    this.batches.push({ rows: saved ?? rows, latestMicros, sizeBytes });
    return saved;
  }

  /** Drops the batches that lie wholly before this time. */
  dropBefore(micros: number): void {
    for (const { rows, latestMicros, sizeBytes } of this.batches) {
      if (latestMicros >= micros) continue;
      this.sizeBytes -= sizeBytes;
      if ('read' in rows) this.spill?.free(rows);
      else this.memoryBytes -= sizeBytes;
    }
    this.batches = this.batches.filter(({ latestMicros }) => latestMicros >= micros);
  }

  take(): { record: ChangelogRecord; latestMicros: number }[] {
    this.sizeBytes = this.memoryBytes = 0;
    return this.batches
      .splice(0)
      .map(({ rows, latestMicros }) => ({ record: 'read' in rows ? rows : this.records.encode(rows), latestMicros }));
  }
}
