import {
  type Cell,
  type Frame,
  type Storage,
  storeInt64,
  type Vector,
  VectorBuilder,
  WORDS_PER_VALUE,
} from '@tidemark/formats';

/** The state of one aggregate for every group of a table. */
export interface Accumulator {
  /** Makes room for groups below `groupCount`. Called before they are used. */
  grow(groupCount: number): void;
  /** Adds `rows[i]` of the arguments to `groups[i]`. `positions` say, by row, where each event stands in the stream. */
  add(args: readonly Vector[], rows: Int32Array, groups: Int32Array, positions?: Float64Array): void;
  /** The state of the groups, in a form that `absorb` takes. It is stored, so its columns are a format. */
  partial(groups: Int32Array): Frame;
  /** Merges the state of the partial's i-th group, which holds later events, into `groups[i]`. */
  absorb(partial: Frame, groups: Int32Array): void;
  /** As `absorb`, where that is faster for groups that have nothing yet. */
  absorbNew?(partial: Frame, groups: Int32Array): void;
  result(groups: Int32Array): Vector;
  /** Frees what only `add` and `absorb` need, and can make again. */
  dropIndex?(): void;
}

export function vectorOver(groups: Int32Array, storage: Storage, cellOf: (group: number) => Cell): Vector {
  const vector = new VectorBuilder(storage, groups.length);
  for (let index = 0; index < groups.length; index++) vector.append(cellOf(groups[index]));
  return vector;
}

/** As `vectorOver` for safe integers, without a call or a boxed number for each. */
export function integersOver(
  groups: Int32Array,
  storage: 'int64' | 'int128',
  values: Float64Array | Int32Array,
): VectorBuilder {
  const vector = new VectorBuilder(storage, groups.length);
  const { words } = vector;
  const width = WORDS_PER_VALUE[storage];
  for (let index = 0, at = 0; index < groups.length; index++, at += width) {
    storeInt64(words, at, values[groups[index]]);
    if (width === 4) words[at + 2] = words[at + 3] = words[at + 1] >> 31;
  }
  vector.length = groups.length;
  return vector;
}
