import { allRows, type Frame, type Storage, type Vector } from '../frames/vector.ts';
import { VectorBuilder } from '../frames/vector-builder.ts';
import { canonical } from './hashing.ts';
import { type KeepKeys, KeyIndex } from './key-index.ts';

const HASH_BITS = 56;
const MAX_ROOM = 9 / 8;

/** Numbers distinct keys from 0 in order of arrival, without making a string or an object for any. */
export class KeyTable implements Frame {
  /** The keys, one a row. */
  readonly vectors: VectorBuilder[];
  rowCount = 0;
  private index?: KeyIndex;

  /** `hashBits` are fewer only to prove that keys with the same hash are told apart. */
  constructor(
    storages: readonly Storage[],
    private readonly hashBits = HASH_BITS,
  ) {
    this.vectors = storages.map((storage) => new VectorBuilder(storage));
  }

  /** The number of each row's key, adding those that are new. The result may be given memory to use. */
  numbersOf(keys: readonly Vector[], rows: Int32Array, numbers: Int32Array = new Int32Array(rows.length)): Int32Array {
    if (keys.length > 0) return this.lookUp(keys, rows, numbers, this.append);
    if (rows.length > 0) this.rowCount = 1;
    return numbers.fill(0);
  }

  /** The number of each row's key, or -1 for one that is not there. */
  find(keys: readonly Vector[], rows: Int32Array): Int32Array {
    const numbers = new Int32Array(rows.length);
    if (keys.length === 0 || this.rowCount === 0) return numbers.fill(this.rowCount - 1);
    return this.lookUp(keys, rows, numbers);
  }

  /** Adds keys that are known to be new and distinct, and returns their numbers. It drops the index. */
  appendDistinct(keys: readonly Vector[], rowCount: number): Int32Array {
    this.append(keys, allRows(rowCount));
    this.dropIndex();
    return allRows(this.rowCount).subarray(this.rowCount - rowCount);
  }

  /** Frees the index, which is most of the memory. The next look-up builds it again. */
  dropIndex(): void {
    this.index?.release();
    this.index = undefined;
  }

  /** Gives up the room that its keys have to grow into, if that is much. */
  trim(): void {
    const { rowCount, vectors } = this;
    for (const [column, vector] of vectors.entries()) {
      const isRoomy =
        vector.nulls.length > rowCount * MAX_ROOM || vector.bytes.length > (vector.offsets[rowCount] ?? 0) * MAX_ROOM;
      if (!isRoomy) continue;
      vectors[column] = new VectorBuilder(vector.storage, rowCount);
      vectors[column].appendRows(vector, allRows(rowCount));
    }
  }

  private readonly append: KeepKeys = (keys, rows) => {
    for (let column = 0; column < this.vectors.length; column++) this.vectors[column].appendRows(keys[column], rows);
    this.rowCount += rows.length;
  };

  private lookUp(keys: readonly Vector[], rows: Int32Array, numbers: Int32Array, keep?: KeepKeys): Int32Array {
    if (rows.length === 0) return numbers;
    this.index ??= this.buildIndex();
    this.index.lookUp(keys.map(canonical), rows, numbers, keep);
    return numbers;
  }

  private buildIndex(): KeyIndex {
    const { rowCount, vectors } = this;
    const index = new KeyIndex(rowCount, this.hashBits);
    if (rowCount > 0) index.lookUp(vectors, allRows(rowCount), new Int32Array(rowCount), () => {});
    return index;
  }
}
