import type { Column } from '@tidemark/formats';
import { storagesOf } from '@tidemark/formats';
import type { JoinPlan, OverPlan, Retention } from '@tidemark/sql';
import type { Changelogs, ChangelogWrite, LoggedState } from '../changelog.ts';
import { Changelog } from '../changelog.ts';
import { KeyedRows } from './keyed-rows.ts';
import { RowRecords } from './row-records.ts';
import { takeTimedRows } from './timed-rows.ts';

/**
 * The rows of each key that are needed behind the watermark: an ASOF join's latest versions, or the frames of OVER. They
 * may stay for ever, so they are stored apart from the segments, in the changelog `ID:history`.
 */
export class History implements LoggedState {
  readonly rows: KeyedRows;
  private readonly records: RowRecords;
  private readonly changelog: Changelog;

  constructor(
    operator: JoinPlan | OverPlan,
    columns: readonly Column[],
    keyColumns: readonly number[],
    private readonly retention: Retention,
    stored: Changelogs,
  ) {
    this.rows = new KeyedRows(storagesOf(columns), keyColumns);
    this.records = new RowRecords(operator, columns);
    this.changelog = new Changelog(`${operator.id}:history`, this, stored);
  }

  sweep(watermarkMicros: number, when?: 'now'): void {
    this.rows.sweep(watermarkMicros, this.retention, when);
  }

  takeWrites(watermarkMicros: number | null): ChangelogWrite[] {
    return this.changelog.takeChange(watermarkMicros);
  }

  replay(record: Uint8Array): void {
    this.rows.add(this.records.decode(record));
    this.rows.doneCount = this.rows.rowCount;
  }

  takeChanges(watermarkMicros: number): Uint8Array | undefined {
    const { rows } = this;
    const added = rows.findLive(watermarkMicros, this.retention, rows.doneCount);
    rows.doneCount = rows.rowCount;
    return added.length > 0 ? this.records.encode(takeTimedRows(rows, added)) : undefined;
  }

  compact(watermarkMicros: number): Uint8Array {
    this.sweep(watermarkMicros, 'now');
    const { frame, times } = this.rows;
    return this.records.encode({ frame, times: times.subarray(0, frame.rowCount) });
  }
}
