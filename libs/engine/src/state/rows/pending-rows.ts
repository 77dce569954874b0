import { allRows, rowsWhere, storagesOf } from '@tidemark/formats';
import type { JoinPlan, OverPlan } from '@tidemark/sql';
import type { Changelogs, ChangelogWrite } from '../changelog.ts';
import type { Spill } from '../spill.ts';
import { shareBudget } from './budget.ts';
import { RowRecords } from './row-records.ts';
import { Segments } from './segments.ts';
import { TimeQueue } from './time-queue.ts';
import type { TimedRows } from './timed-rows.ts';
import { findTimeSpan, takeTimedRows } from './timed-rows.ts';

/** An input's rows that wait for the watermark. Those for which there is no room are read back from their segments. */
export class PendingRows {
  readonly queue: TimeQueue;
  readonly segments: Segments;

  constructor(operator: JoinPlan | OverPlan, port: number, spill: Spill | undefined) {
    const { columns } = operator.inputs[port];
    const records = new RowRecords(operator, columns);
    this.segments = new Segments(`${operator.id}:${port}`, records, spill);
    this.queue = new TimeQueue(storagesOf(columns), records, spill, shareBudget(spill, 'queue'));
  }

  /** Every stored row from this time on waits again. */
  restore(stored: Changelogs, fromMicros: number): void {
    const { queue } = this;
    for (const { rows, record } of this.segments.restore(stored)) {
      const kept = rowsWhere(allRows(rows.times.length), (row) => rows.times[row] >= fromMicros);
      if (kept.length < rows.times.length) queue.add(takeTimedRows(rows, kept));
      else queue.add(rows, queue.isFull && 'read' in record ? record : undefined);
    }
  }

  add(rows: TimedRows): void {
    const span = findTimeSpan(rows.times);
    this.queue.add(rows, this.segments.add(rows, this.queue.isFull, span), span);
  }

  /** `keptMicros` is how long the rows that leave are still needed after a restart. */
  takeBefore(micros: number, keptMicros = 0): TimedRows {
    const rows = this.queue.takeBefore(micros);
    this.segments.dropUnwritten(micros - keptMicros);
    return rows;
  }

  /** Rows before `keptFromMicros` have left, and will not be needed after a restart. */
  takeChanges(keptFromMicros: number): ChangelogWrite[] {
    return this.segments.takeChanges(keptFromMicros);
  }
}
