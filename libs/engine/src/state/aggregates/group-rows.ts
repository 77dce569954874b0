import {
  allRows,
  type Frame,
  FrameBuilder,
  frameSizeBytes,
  KeyTable,
  rowsWhere,
  type Storage,
  takeRows,
  type Vector,
  withRoom,
} from '@tidemark/formats';
import { integersOver } from '../accumulator.ts';
import { renumberOwners, spreadOwners } from './owners.ts';

/** Rows held for groups. A partial has each row's group, and then its columns, with the rows of one group together. */
export class GroupRows {
  private readonly rows: FrameBuilder;
  private readonly seen?: KeyTable;
  /** A group's rows are a chain from its last. Each link is a row plus one, so 0 ends it. */
  private lastOf = new Int32Array(0);
  private before = new Int32Array(0);
  private counts = new Int32Array(0);

  constructor(storages: readonly Storage[], isDistinct: boolean) {
    this.rows = new FrameBuilder(storages);
    if (isDistinct) this.seen = new KeyTable(['int64', ...storages]);
  }

  get sizeBytes(): number {
    return frameSizeBytes(this.rows) * (this.seen ? 2 : 1);
  }

  grow(groupCount: number): void {
    this.lastOf = withRoom(this.lastOf, groupCount);
    this.counts = withRoom(this.counts, groupCount);
  }

  add(vectors: readonly Vector[], rows: Int32Array, groups: Int32Array): void {
    const fresh = this.findFresh(vectors, rows, groups);
    const first = this.rows.rowCount;
    this.rows.appendRows(
      { rowCount: rows.length, vectors },
      fresh.length === rows.length ? rows : fresh.map((index) => rows[index]),
    );
    this.before = withRoom(this.before, this.rows.rowCount);
    for (let at = 0; at < fresh.length; at++) {
      const group = groups[fresh[at]];
      this.before[first + at] = this.lastOf[group];
      this.lastOf[group] = first + at + 1;
      this.counts[group]++;
    }
  }

  partial(groups: Int32Array): Frame {
    const rowCount = groups.reduce((count, group) => count + this.counts[group], 0);
    const [rows, owners] = [new Int32Array(rowCount), new Int32Array(rowCount)];
    for (let index = groups.length - 1, at = rowCount; index >= 0; index--) {
      for (let link = this.lastOf[groups[index]]; link > 0; link = this.before[link - 1]) {
        rows[--at] = link - 1;
        owners[at] = index;
      }
    }
    return {
      rowCount,
      vectors: [integersOver(allRows(rowCount), 'int64', owners), ...takeRows(this.rows, rows).vectors],
    };
  }

  absorb({ rowCount, vectors: [owners, ...vectors] }: Frame, groups: Int32Array): void {
    const rows = allRows(rowCount);
    this.add(vectors, rows, renumberOwners(owners, rows, groups));
  }

  /** The indexes in `rows` of those to keep. */
  private findFresh(vectors: readonly Vector[], rows: Int32Array, groups: Int32Array): Int32Array {
    const { seen } = this;
    if (!seen) return allRows(rows.length);
    let next = seen.rowCount;
    const numbers = seen.numbersOf([spreadOwners(groups, rows), ...vectors], rows);
    return rowsWhere(allRows(rows.length), (index) => numbers[index] === next && ++next > 0);
  }
}
