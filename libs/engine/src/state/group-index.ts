import {
  allRows,
  type Frame,
  isFirstRows,
  KeyTable,
  rowsWhere,
  type Storage,
  takeRows,
  type Vector,
} from '@tidemark/formats';
import { repeatsIn } from './repeats.ts';

/** With more groups than this, few keys repeat within a frame. */
const MAX_REPEATING_GROUPS = 4096;

/** Decides which group of a table each row belongs to. */
export interface GroupIndex {
  readonly groupCount: number;
  /** Adds the groups that are new. `given` has the columns that `readKeys` gives, and then those of `readStates`.
   * `into` is given for events, whose rows ascend. */
  assign(given: readonly Vector[], rows: Int32Array, into?: Int32Array): Int32Array;
  /** As `assign`, for groups that are known to be new and distinct. */
  append(given: readonly Vector[], rowCount: number): Int32Array;
  /** It may share memory with the index. */
  readKeys(groups: Int32Array): Frame;
  /** The aggregates that it keeps itself, which are the last of a partial. */
  readStates(groups: Int32Array): Frame[];
  /** The rows whose keys it lacks. */
  findMissing(keys: Frame): Int32Array;
  /** Frees what only `assign` needs, and can make again. */
  drop(): void;
}

export function findMissingKeys(table: KeyTable, { rowCount, vectors }: Frame): Int32Array {
  const numbers = table.find(vectors.slice(0, table.vectors.length), allRows(rowCount));
  return rowsWhere(allRows(rowCount), (row) => numbers[row] < 0);
}

/** A group for each key. */
export class KeyIndex implements GroupIndex {
  private readonly keys: KeyTable;

  constructor(storages: readonly Storage[]) {
    this.keys = new KeyTable(storages);
  }

  get groupCount(): number {
    return this.keys.rowCount;
  }

  assign(keys: readonly Vector[], rows: Int32Array, into?: Int32Array): Int32Array {
    const repeats = into && this.groupCount <= MAX_REPEATING_GROUPS ? repeatsIn(keys, rows) : undefined;
    if (!into || !repeats) return this.keys.numbersOf(keys, rows, into);
    const { codes, firstRows } = repeats;
    const distinct = this.keys.numbersOf(keys, firstRows);
    for (let index = 0; index < codes.length; index++) into[index] = distinct[codes[index]];
    return into;
  }

  append(keys: readonly Vector[], rowCount: number): Int32Array {
    return this.keys.appendDistinct(keys, rowCount);
  }

  readKeys(groups: Int32Array): Frame {
    const { keys } = this;
    const isAll = groups.length === keys.rowCount && isFirstRows(groups);
    return isAll ? { rowCount: keys.rowCount, vectors: keys.vectors } : takeRows(keys, groups);
  }

  readStates(): Frame[] {
    return [];
  }

  findMissing(keys: Frame): Int32Array {
    return findMissingKeys(this.keys, keys);
  }

  drop(): void {
    this.keys.dropIndex();
  }
}
