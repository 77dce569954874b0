import {
  allRows,
  type Frame,
  isFirstRows,
  KeyTable,
  rowsWhere,
  Scratch,
  type Storage,
  takeVector,
  type Vector,
  withRoom,
} from '@tidemark/formats';
import { type Accumulator, integersOver } from '../accumulator.ts';
import { renumberOwners, spreadOwners } from './owners.ts';

const pairNumbers = new Scratch();

/** count(DISTINCT x). Its partial has a row for each pair of a group and a value. */
export class DistinctCount implements Accumulator {
  private readonly pairs: KeyTable;
  private counts = new Float64Array(0);
  private groupCount = 0;

  constructor(storage: Storage) {
    this.pairs = new KeyTable(['int64', storage]);
  }

  grow(groupCount: number): void {
    this.counts = withRoom(this.counts, groupCount);
    this.groupCount = groupCount;
  }

  add([values]: readonly Vector[], rows: Int32Array, groups: Int32Array): void {
    const { pairs, counts } = this;
    const firstNew = pairs.rowCount;
    const filled = values.nulls.includes(1) ? rowsWhere(rows, (row) => values.nulls[row] === 0) : rows;
    pairs.numbersOf([spreadOwners(groups, rows), values], filled, pairNumbers.take(filled.length));
    const { words } = pairs.vectors[0];
    for (let pair = firstNew; pair < pairs.rowCount; pair++) counts[words[pair * 2]]++;
  }

  dropIndex(): void {
    this.pairs.dropIndex();
    this.pairs.trim();
  }

  partial(groups: Int32Array): Frame {
    const { rowCount, vectors } = this.pairs;
    if (isFirstRows(groups) && groups.length === this.groupCount) return { rowCount, vectors };
    const indexOfGroup = new Int32Array(this.groupCount).fill(-1);
    for (let index = 0; index < groups.length; index++) indexOfGroup[groups[index]] = index;
    const [owners, values] = vectors;
    const rows = rowsWhere(allRows(rowCount), (row) => indexOfGroup[owners.words[row * 2]] >= 0);
    return {
      rowCount: rows.length,
      vectors: [
        integersOver(allRows(rows.length), 'int64', renumberOwners(owners, rows, indexOfGroup)),
        takeVector(values, rows),
      ],
    };
  }

  absorb({ rowCount, vectors: [owners, values] }: Frame, groups: Int32Array): void {
    const rows = allRows(rowCount);
    this.add([values], rows, renumberOwners(owners, rows, groups));
  }

  absorbNew({ rowCount, vectors: [owners, values] }: Frame, groups: Int32Array): void {
    const rows = allRows(rowCount);
    const renumbered = renumberOwners(owners, rows, groups);
    this.pairs.appendDistinct([spreadOwners(renumbered, rows), values], rowCount);
    for (let pair = 0; pair < rowCount; pair++) this.counts[renumbered[pair]]++;
  }

  result(groups: Int32Array): Vector {
    return integersOver(groups, 'int64', this.counts);
  }
}
