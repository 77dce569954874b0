import {
  allRows,
  type Frame,
  int64AsNumber,
  type Storage,
  takeVector,
  type Vector,
  VectorBuilder,
  withRoom,
} from '@tidemark/formats';
import { type Accumulator, integersOver, vectorOver } from '../accumulator.ts';
import { KeyTable } from '../key-table.ts';

/** count(*) and count(x). */
export class Count implements Accumulator {
  counts = new Float64Array(0);

  grow(groupCount: number): void {
    this.counts = withRoom(this.counts, groupCount);
  }

  add(args: readonly Vector[], rows: Int32Array, groups: Int32Array): void {
    const counts = this.counts;
    if (args.length === 0) {
      for (let index = 0; index < groups.length; index++) counts[groups[index]]++;
      return;
    }
    const { nulls } = args[0];
    for (let index = 0; index < groups.length; index++) counts[groups[index]] += 1 - nulls[rows[index]];
  }

  partial(groups: Int32Array): Frame {
    return { rowCount: groups.length, vectors: [this.result(groups)] };
  }

  absorb({ vectors: [{ words }] }: Frame, groups: Int32Array): void {
    for (let index = 0; index < groups.length; index++) this.counts[groups[index]] += int64AsNumber(words, index);
  }

  result(groups: Int32Array): Vector {
    return integersOver(groups, 'int64', this.counts);
  }
}

/** count(DISTINCT x). Its partial has a row for each pair of a group and a value. */
export class DistinctCount implements Accumulator {
  private readonly pairs: KeyTable;
  private counts = new Float64Array(0);

  constructor(storage: Storage) {
    this.pairs = new KeyTable(['int64', storage]);
  }

  grow(groupCount: number): void {
    this.counts = withRoom(this.counts, groupCount);
  }

  add([values]: readonly Vector[], rows: Int32Array, groups: Int32Array): void {
    const owners = new VectorBuilder('int64', rows.length);
    const present = new Int32Array(rows.length);
    for (let index = 0; index < rows.length; index++) {
      if (values.nulls[rows[index]] !== 0) continue;
      present[owners.length] = rows[index];
      owners.appendInteger(groups[index]);
    }
    this.addPairs(owners, takeVector(values, present.subarray(0, owners.length)), owners.length);
  }

  partial(groups: Int32Array): Frame {
    const indexOfGroup = new Int32Array(this.counts.length).fill(-1);
    for (let index = 0; index < groups.length; index++) indexOfGroup[groups[index]] = index;
    const [{ words }, values] = this.pairs.vectors;
    const rows = allRows(this.pairs.rowCount).filter((row) => indexOfGroup[words[row * 2]] >= 0);
    const owners = vectorOver(rows, 'int64', (row) => indexOfGroup[words[row * 2]]);
    return {
      rowCount: rows.length,
      vectors: [owners, rows.length === this.pairs.rowCount ? values : takeVector(values, rows)],
    };
  }

  absorb({ rowCount, vectors: [{ words }, values] }: Frame, groups: Int32Array): void {
    this.addPairs(
      vectorOver(allRows(rowCount), 'int64', (row) => groups[words[row * 2]]),
      values,
      rowCount,
    );
  }

  result(groups: Int32Array): Vector {
    return integersOver(groups, 'int64', this.counts);
  }

  private addPairs(owners: Vector, values: Vector, count: number): void {
    const firstNew = this.pairs.rowCount;
    this.pairs.numbersOf([owners, values], allRows(count));
    const { words } = this.pairs.vectors[0];
    for (let pair = firstNew; pair < this.pairs.rowCount; pair++) this.counts[words[pair * 2]]++;
  }
}
