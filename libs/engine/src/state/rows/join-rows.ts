import type { Storage } from '@tidemark/formats';
import { allRows, rowsWhere } from '@tidemark/formats';
import type { Spill } from '../spill.ts';
import { shareBudget } from './budget.ts';
import { ColdRows, listDistinct } from './cold-rows.ts';
import { HashedRows, hashJoinKeys, NO_KEY } from './hashed-rows.ts';
import { pickColumns } from './row-keys.ts';
import type { TimedRows } from './timed-rows.ts';
import { concatTimedRows, sortTimedRows } from './timed-rows.ts';

/** The rows that one side of a join holds for the other to match: the latest in memory, and any others on disk. */
export class JoinRows {
  private hot: HashedRows;
  private readonly cold?: ColdRows;
  private readonly budgetBytes: number;

  /** `order` is that in which rows are added. */
  constructor(
    private readonly storages: readonly Storage[],
    private readonly keyColumns: readonly number[],
    private readonly order: 'time' | 'arrival',
    spill: Spill | undefined,
  ) {
    this.hot = new HashedRows(storages);
    this.cold = spill && new ColdRows(storages, spill);
    this.budgetBytes = shareBudget(spill, 'joinSide');
  }

  get memoryBytes(): number {
    return this.hot.sizeBytes + (this.cold?.memoryBytes ?? 0);
  }

  get sizeBytes(): number {
    return this.hot.sizeBytes + (this.cold?.sizeBytes ?? 0);
  }

  hash({ frame }: TimedRows): Int32Array {
    return hashJoinKeys(pickColumns(frame, this.keyColumns), frame.rowCount);
  }

  /** A table with at least the rows of these hashes. If any rows are on disk, it is made for the occasion. */
  open(hashes: Int32Array): HashedRows {
    const { hot, cold, storages } = this;
    if (!cold || cold.isEmpty) return hot;
    const wanted = listDistinct(hashes);
    const found = concatTimedRows(storages, [cold.recall(wanted), hot.take(hot.findRows(wanted))]);
    const rows = this.order === 'time' ? sortTimedRows(found) : found;
    const table = new HashedRows(storages);
    table.add(rows, this.hash(rows));
    return table;
  }

  /** `opened` is a table from `open` to which the rows have been added already. */
  add(rows: TimedRows, hashes: Int32Array, opened?: HashedRows): void {
    if (opened !== this.hot) this.hot.add(rows, hashes);
  }

  /** Frees rows before this time, and moves the rest to disk if they are too many. */
  settle(keptFromMicros: number, when?: 'now'): void {
    const { hot, cold, budgetBytes } = this;
    if (this.order === 'time') hot.dropBefore(keptFromMicros, when);
    cold?.expire(keptFromMicros);
    if (!cold || hot.sizeBytes <= budgetBytes) return;
    const kept = rowsWhere(
      allRows(hot.rowCount),
      (row) => hot.hashes[row] !== NO_KEY && hot.times[row] >= keptFromMicros,
    );
    this.hot = new HashedRows(this.storages);
    cold.add(hot, hot.hashes, kept);
  }
}
