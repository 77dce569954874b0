import type { Column, Storage, Vector } from '@tidemark/formats';
import { allRows, storagesOf } from '@tidemark/formats';
import type { JoinPlan, OverPlan, Retention } from '@tidemark/sql';
import { type Changelogs, type ChangelogWrite, loadRecord } from '../changelog.ts';
import type { Spill } from '../spill.ts';
import { shareBudget } from './budget.ts';
import { ColdRows, listDistinct } from './cold-rows.ts';
import { KeyedRows } from './keyed-rows.ts';
import { hashRowKeys } from './row-keys.ts';
import { RowRecords } from './row-records.ts';
import type { TimedRows } from './timed-rows.ts';
import { UnwrittenRows } from './unwritten-rows.ts';

const ROWS_PER_RECORD = 65_536;
/** Changes are not worth replacing with the whole history below this. */
const MIN_CHANGE_BYTES = 64 << 10;
/** What a store spends on a record beside its bytes. */
const RECORD_BYTES = 64;

/**
 * The rows of each key that are needed behind the watermark: an ASOF join's latest versions, or the frames of OVER. They
 * may stay for ever, so they are stored apart from the segments, in the changelog `ID:history`. Every record adds rows,
 * and those of one key are in their order. All is written afresh once the changes outweigh what was written last time.
 */
export class History {
  private hot: KeyedRows;
  private readonly cold?: ColdRows;
  private readonly name: string;
  private readonly storages: Storage[];
  private readonly records: RowRecords;
  private readonly unwritten: UnwrittenRows;
  private readonly budgetBytes: number;
  private watermarkMicros = Number.NEGATIVE_INFINITY;
  private wholeBytes = 0;
  private changeBytes = 0;

  constructor(
    operator: JoinPlan | OverPlan,
    columns: readonly Column[],
    private readonly keyColumns: readonly number[],
    private readonly retention: Retention,
    spill: Spill | undefined,
  ) {
    this.name = `${operator.id}:history`;
    this.storages = storagesOf(columns);
    this.hot = this.tabulate();
    const prune = (rows: TimedRows): Int32Array => this.tabulate(rows).findLive(this.watermarkMicros, retention);
    this.cold = spill && new ColdRows(this.storages, spill, retention.rows > 0 ? prune : undefined);
    this.records = new RowRecords(operator, columns);
    this.unwritten = new UnwrittenRows(this.records, spill);
    this.budgetBytes = shareBudget(spill, 'history');
  }

  get memoryBytes(): number {
    return this.hot.sizeBytes + (this.cold?.memoryBytes ?? 0);
  }

  get sizeBytes(): number {
    return this.hot.sizeBytes + (this.cold?.sizeBytes ?? 0);
  }

  restore(stored: Changelogs, watermarkMicros: number): void {
    for (const [index, record] of (stored.get(this.name) ?? []).entries()) {
      this.hot.add(this.records.decode(loadRecord(record)));
      this.hot.doneCount = this.hot.rowCount;
      this.settle(watermarkMicros);
      if (index === 0) this.wholeBytes = record.length;
      else this.changeBytes += record.length + RECORD_BYTES;
    }
  }

  /** A table with at least the rows of these keys. If any rows are on disk, it is made for the occasion. */
  open(keys: readonly Vector[], rowCount: number): KeyedRows {
    const { hot, cold } = this;
    if (!cold || cold.isEmpty) return hot;
    const recalled = cold.recall(listDistinct(hashRowKeys(keys, rowCount)));
    return this.tabulate(recalled, hot.take(hot.findRows(keys, rowCount)));
  }

  /** `opened` is a table from `open` to which the rows have been added already. */
  add(rows: TimedRows, opened: KeyedRows): void {
    if (opened !== this.hot) this.hot.add(rows);
  }

  /** Frees the rows that this watermark leaves unneeded, and moves the rest to disk if they are too many. */
  settle(watermarkMicros: number, when?: 'now'): void {
    const { cold, retention } = this;
    this.watermarkMicros = watermarkMicros;
    const isFull = this.hot.sizeBytes > this.budgetBytes;
    this.hot.sweep(watermarkMicros, retention, isFull ? 'now' : when);
    if (this.hot.isOversized) this.shrink();
    const { hot } = this;
    if (retention.rows === 0) {
      cold?.expire(watermarkMicros - retention.micros);
      this.unwritten.dropBefore(watermarkMicros - retention.micros);
    }
    // A sweep that frees little would soon have to be made again.
    if (!cold || !isFull || hot.sizeBytes <= this.budgetBytes * 0.8) return;
    this.note(hot.findLive(watermarkMicros, retention, hot.doneCount));
    this.hot = this.tabulate();
    cold.add(hot, hot.hashKeys(), allRows(hot.rowCount));
  }

  takeWrites(): ChangelogWrite[] {
    const { name, hot } = this;
    const changed = hot.findLive(this.watermarkMicros, this.retention, hot.doneCount);
    const changedBytes = this.unwritten.sizeBytes + hot.measure(changed);
    this.changeBytes += changedBytes;
    const isWhole = changedBytes > 0 && this.changeBytes >= Math.max(this.wholeBytes, MIN_CHANGE_BYTES);
    if (isWhole) this.noteWhole();
    else this.note(changed);
    hot.doneCount = hot.rowCount;
    const writes = this.unwritten.take().map(({ record }) => ({ name, record, isWhole: false }));
    this.changeBytes += writes.length * RECORD_BYTES;
    return isWhole ? [{ name, isWhole }, ...writes] : writes;
  }

  private shrink(): void {
    const { hot } = this;
    this.hot = this.tabulate(hot.take(allRows(hot.rowCount)));
    this.hot.doneCount = hot.doneCount;
  }

  private noteWhole(): void {
    const { hot, unwritten } = this;
    unwritten.dropBefore(Number.POSITIVE_INFINITY);
    for (const rows of this.cold?.scan() ?? []) unwritten.add(rows);
    this.note(hot.findLive(this.watermarkMicros, this.retention));
    this.wholeBytes = unwritten.sizeBytes;
    this.changeBytes = 0;
  }

  private note(rows: Int32Array): void {
    for (let from = 0; from < rows.length; from += ROWS_PER_RECORD)
      this.unwritten.add(this.hot.take(rows.subarray(from, from + ROWS_PER_RECORD)));
  }

  private tabulate(...parts: TimedRows[]): KeyedRows {
    const table = new KeyedRows(this.storages, this.keyColumns);
    for (const rows of parts) table.add(rows);
    return table;
  }
}
