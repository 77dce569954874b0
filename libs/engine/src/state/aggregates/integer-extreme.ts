import {
  allRows,
  CACHED_BYTES,
  type Frame,
  int64AsNumber,
  keepRead,
  PREFETCHED_ROWS,
  type Storage,
  storeInt64,
  type Vector,
  VectorBuilder,
  withRoom,
} from '@tidemark/formats';
import type { Accumulator } from '../accumulator.ts';
import { Extreme } from './extremes.ts';

/** Above the size of every value that has a rank, and small enough for ranks to be exact. */
const BIAS = 2 ** 52;

const ranked = new Float64Array(PREFETCHED_ROWS);

/** Whether each value is NULL, or somewhat less than 2^52 in size. */
export function haveRanks({ nulls, words }: Vector, rows: Int32Array): boolean {
  let faults = 0;
  for (let index = 0; index < rows.length; index++) {
    const high = words[rows[index] * 2 + 1];
    faults |= (((high ^ (high >> 31)) + 1) >>> 20) & (nulls[rows[index]] - 1);
  }
  return faults === 0;
}

function rankRows(
  { nulls, words }: Vector,
  rows: Int32Array,
  direction: number,
  bias: number,
  ranks: Float64Array,
): void {
  for (let index = 0; index < rows.length; index++)
    ranks[index] = nulls[rows[index]] === 0 ? int64AsNumber(words, rows[index]) * direction + bias : 0;
}

function prefetchGroups(words: Int32Array, groups: Int32Array): void {
  let sum = 0;
  for (let index = 0; index < groups.length; index++) sum ^= words[groups[index] << 1];
  keepRead(sum);
}

function raiseRanks(held: Float64Array, groups: Int32Array, ranks: Float64Array): void {
  for (let index = 0; index < groups.length; index++)
    if (ranks[index] > held[groups[index]]) held[groups[index]] = ranks[index];
}

/**
 * min or max of 64-bit integers and times. Each group has one double, its rank, which is greater for a better value and 0 for
 * none. The first value that is too large for a rank hands all groups to an `Extreme`.
 */
export class IntegerExtreme implements Accumulator {
  private ranks = new Float64Array(0);
  private groupCount = 0;
  private general?: Extreme;

  constructor(private readonly direction: 1 | -1) {}

  grow(groupCount: number): void {
    this.groupCount = groupCount;
    if (this.general) this.general.grow(groupCount);
    else this.ranks = withRoom(this.ranks, groupCount);
  }

  add(args: readonly Vector[], rows: Int32Array, groups: Int32Array): void {
    if (!this.general && !haveRanks(args[0], rows)) this.generalise();
    if (this.general) this.general.add(args, rows, groups);
    else this.raise(args[0], rows, groups);
  }

  partial(groups: Int32Array): Frame {
    return { rowCount: groups.length, vectors: [this.result(groups)] };
  }

  absorb({ rowCount, vectors }: Frame, groups: Int32Array): void {
    this.add(vectors, allRows(rowCount), groups);
  }

  result(groups: Int32Array): Vector {
    if (this.general) return this.general.result(groups);
    const { ranks, direction } = this;
    const vector = new VectorBuilder('int64', groups.length);
    const { nulls, words } = vector;
    for (let index = 0; index < groups.length; index++) {
      const rank = ranks[groups[index]];
      if (rank === 0) nulls[index] = 1;
      else storeInt64(words, index * 2, (rank - BIAS) * direction);
    }
    vector.length = groups.length;
    return vector;
  }

  private raise(values: Vector, rows: Int32Array, groups: Int32Array): void {
    const words = this.ranks.byteLength > CACHED_BYTES ? new Int32Array(this.ranks.buffer) : undefined;
    for (let from = 0; from < rows.length; from += PREFETCHED_ROWS) {
      const some = groups.subarray(from, from + PREFETCHED_ROWS);
      rankRows(values, rows.subarray(from, from + PREFETCHED_ROWS), this.direction, BIAS, ranked);
      if (words) prefetchGroups(words, some);
      raiseRanks(this.ranks, some, ranked);
    }
  }

  private generalise(): void {
    const groups = allRows(this.groupCount);
    const general = new Extreme(['int64'], this.direction);
    general.grow(groups.length);
    general.absorb(this.partial(groups), groups);
    this.general = general;
    this.ranks = new Float64Array(0);
  }
}

export function createExtreme(storages: readonly Storage[], direction: 1 | -1): Accumulator {
  return storages.length === 1 && storages[0] === 'int64'
    ? new IntegerExtreme(direction)
    : new Extreme(storages, direction);
}
