import type { Frame, Storage } from '@tidemark/formats';
import { FrameBuilder, frameSizeBytes, isFirstRows, storagesOf } from '@tidemark/formats';
import type { JoinPlan, OverPlan } from '@tidemark/sql';
import type { Changelogs, ChangelogWrite } from '../changelog.ts';
import { RowRecords } from './row-records.ts';
import { Segments } from './segments.ts';
import type { TimedRows } from './timed-rows.ts';
import { findFirstAt, sortRows, takeTimedRows, takeTimes } from './timed-rows.ts';

/** One batch's rows in the order of time, of which those before `next` have left. */
interface Run {
  frame: Frame;
  order: Int32Array;
  times: Float64Array;
  next: number;
  sizeBytes: number;
}

/** An input's rows that wait for the watermark, and then leave in the order of time, and among equals of arrival. */
export class PendingRows {
  private heldBytes = 0;
  private runs: Run[] = [];
  private readonly segments: Segments;
  private readonly storages: Storage[];

  constructor(operator: JoinPlan | OverPlan, port: number) {
    const { columns } = operator.inputs[port];
    this.segments = new Segments(`${operator.id}:${port}`, new RowRecords(operator, columns));
    this.storages = storagesOf(columns);
  }

  get sizeBytes(): number {
    return this.heldBytes;
  }

  get storedBytes(): number {
    return this.segments.sizeBytes;
  }

  /** Every stored row waits again, even one that had left. */
  restore(stored: Changelogs): void {
    for (const rows of this.segments.restore(stored)) this.hold(rows);
  }

  add(rows: TimedRows): void {
    this.segments.add(rows);
    this.hold(rows);
  }

  takeBefore(micros: number): TimedRows {
    const due = this.runs.filter(({ times, next }) => times[next] < micros);
    const ends = due.map(({ times, next }) => findFirstAt(times, micros, next));
    const times = new Float64Array(due.reduce((count, { next }, index) => count + ends[index] - next, 0));
    const frame = new FrameBuilder(this.storages);
    for (const vector of frame.vectors) vector.reserveRows(times.length);
    for (const [index, run] of due.entries()) {
      times.set(run.times.subarray(run.next, ends[index]), frame.rowCount);
      frame.appendRows(run.frame, run.order.subarray(run.next, ends[index]));
      run.next = ends[index];
      if (run.next === run.times.length) this.heldBytes -= run.sizeBytes;
    }
    if (due.length > 0) this.runs = this.runs.filter((run) => run.next < run.times.length);
    const order = sortRows(times);
    return isFirstRows(order) ? { frame, times } : takeTimedRows({ frame, times }, order);
  }

  /** Rows before `keptFromMicros` will not be needed after a restart. */
  takeChanges(keptFromMicros: number): ChangelogWrite[] {
    return this.segments.takeChanges(keptFromMicros);
  }

  private hold({ frame, times }: TimedRows): void {
    const order = sortRows(times);
    const sizeBytes = frameSizeBytes(frame) + times.byteLength + order.byteLength;
    this.runs.push({ frame, order, times: takeTimes(times, order), next: 0, sizeBytes });
    this.heldBytes += sizeBytes;
  }
}
