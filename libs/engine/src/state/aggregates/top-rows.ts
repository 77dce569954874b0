import type { Frame, Storage, Vector } from '@tidemark/formats';
import {
  allRows,
  compareBytes,
  compareDoubles,
  FrameBuilder,
  takeRows,
  takeVector,
  VectorBuilder,
  WORDS_PER_VALUE,
  withRoom,
} from '@tidemark/formats';
import type { TopRowsPlan } from '@tidemark/sql';
import type { Accumulator } from '../accumulator.ts';
import { vectorOver } from '../accumulator.ts';

const NONE = -1;
/** Fewer rows than this are not worth copying to free some. */
const MIN_SWEPT_ROWS = 4096;

function compareValues(vector: Vector, a: number, b: number): number {
  const { storage, bytes, offsets, doubles, words } = vector;
  if (storage === 'bytes') return compareBytes(bytes, offsets[a], offsets[a + 1], bytes, offsets[b], offsets[b + 1]);
  if (storage === 'float64') return compareDoubles(doubles[a], doubles[b]);
  const width = WORDS_PER_VALUE[storage];
  let difference = words[(a + 1) * width - 1] - words[(b + 1) * width - 1];
  for (let word = width - 2; difference === 0 && word >= 0; word--)
    difference = (words[a * width + word] >>> 0) - (words[b * width + word] >>> 0);
  return difference;
}

/**
 * The first rows of each group in an order. Its arguments are the order's terms, and then the rows' columns, which settle
 * ties, so that the result does not depend on how partials merge. A partial has each row's group, and then those arguments.
 */
export class TopRows implements Accumulator {
  private rows: FrameBuilder;
  /** A group's rows are a chain from the last in the order, which is all that most new rows are compared with. */
  private lastOf = new Int32Array(0);
  private counts = new Int32Array(0);
  private before = new Int32Array(0);
  private groupCount = 0;
  private keptCount = 0;

  constructor(
    private readonly storages: readonly Storage[],
    private readonly plan: TopRowsPlan,
  ) {
    this.rows = new FrameBuilder(storages);
  }

  grow(groupCount: number): void {
    this.lastOf = withRoom(this.lastOf, groupCount).fill(NONE, this.groupCount, groupCount);
    this.counts = withRoom(this.counts, groupCount);
    this.groupCount = groupCount;
  }

  add(args: readonly Vector[], rows: Int32Array, groups: Int32Array): void {
    const first = this.rows.rowCount;
    this.rows.appendRows({ rowCount: rows.length, vectors: args }, rows);
    this.before = withRoom(this.before, this.rows.rowCount);
    for (let index = 0; index < rows.length; index++) this.place(first + index, groups[index]);
    if (this.rows.rowCount > 2 * this.keptCount + MIN_SWEPT_ROWS) this.sweep();
  }

  partial(groups: Int32Array): Frame {
    const { rows, owners } = this.list(groups);
    return {
      rowCount: rows.length,
      vectors: [vectorOver(owners, 'int64', (owner) => owner), ...takeRows(this.rows, rows).vectors],
    };
  }

  absorb({ rowCount, vectors: [owners, ...args] }: Frame, groups: Int32Array): void {
    this.add(
      args,
      allRows(rowCount),
      allRows(rowCount).map((row) => groups[owners.words[row * 2]]),
    );
  }

  result(groups: Int32Array): Vector {
    return vectorOver(groups, 'int64', (group) => this.counts[group]);
  }

  /** Every row of these groups, in order: its group, and its columns followed by its rank. */
  expand(groups: Int32Array): { groups: Int32Array; vectors: Vector[] } {
    const { order, keepsTies } = this.plan;
    const { rows, owners } = this.list(groups);
    const ranks = new VectorBuilder('int64', rows.length);
    for (let index = 0, first = 0, rank = 0; index < rows.length; index++) {
      if (owners[index] !== owners[first]) first = index;
      if (!keepsTies || index === first || this.compare(rows[index], rows[index - 1], order.length) !== 0)
        rank = index - first + 1;
      ranks.appendInteger(rank);
    }
    const columns = this.rows.vectors.slice(order.length).map((vector) => takeVector(vector, rows));
    return { groups: owners.map((owner) => groups[owner]), vectors: [...columns, ranks] };
  }

  /** The groups' rows, each group's in order, and for each row the index of its group among them. */
  private list(groups: Int32Array): { rows: Int32Array; owners: Int32Array } {
    const total = groups.reduce((count, group) => count + this.counts[group], 0);
    const [rows, owners] = [new Int32Array(total), new Int32Array(total)];
    for (let index = groups.length - 1, at = total; index >= 0; index--) {
      for (let row = this.lastOf[groups[index]]; row !== NONE; row = this.before[row]) {
        rows[--at] = row;
        owners[at] = index;
      }
    }
    return { rows, owners };
  }

  private compare(a: number, b: number, columnCount: number): number {
    const { vectors } = this.rows;
    const { order } = this.plan;
    for (let column = 0; column < columnCount; column++) {
      const vector = vectors[column];
      const isTerm = column < order.length;
      const absence = vector.nulls[a] - vector.nulls[b];
      if (absence !== 0) return isTerm && order[column].isNullFirst ? -absence : absence;
      const difference = vector.nulls[a] === 0 ? compareValues(vector, a, b) : 0;
      if (difference !== 0) return isTerm && order[column].isDescending ? -difference : difference;
    }
    return 0;
  }

  private place(row: number, group: number): void {
    const { before, lastOf, counts } = this;
    let [after, next] = [NONE, lastOf[group]];
    for (; next !== NONE && this.compare(row, next, this.storages.length) < 0; next = before[next]) after = next;
    before[row] = next;
    if (after === NONE) lastOf[group] = row;
    else before[after] = row;
    this.keptCount++;
    if (++counts[group] > this.plan.limit) this.dropLast(group);
  }

  /** Drops the last row, or where ties are kept the last rows that tie, if enough come before. */
  private dropLast(group: number): void {
    const { limit, keepsTies, order } = this.plan;
    const last = this.lastOf[group];
    let [count, next] = [1, this.before[last]];
    for (; keepsTies && next !== NONE && this.compare(last, next, order.length) === 0; next = this.before[next])
      count++;
    if (this.counts[group] - count < limit) return;
    this.lastOf[group] = next;
    this.counts[group] -= count;
    this.keptCount -= count;
  }

  private sweep(): void {
    const { rows, owners } = this.list(allRows(this.groupCount));
    const kept = new FrameBuilder(this.storages);
    kept.appendRows(this.rows, rows);
    this.rows = kept;
    this.before = new Int32Array(rows.length);
    for (let row = 0; row < rows.length; row++) {
      this.before[row] = owners[row] === owners[row - 1] ? row - 1 : NONE;
      this.lastOf[owners[row]] = row;
    }
  }
}
