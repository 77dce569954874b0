import type { Frame, Storage, Vector } from '@tidemark/formats';
import {
  allRows,
  int64AsNumber,
  KeyTable,
  keepRead,
  rowsWhere,
  Scratch,
  storeInt64,
  takeRows,
  VectorBuilder,
  withRoom,
} from '@tidemark/formats';
import { integersOver } from './accumulator.ts';
import { findMissingKeys, type GroupIndex } from './group-index.ts';

const NONE = -1;
/** Rows are placed this many at a time, so that what they need can be fetched into the cache first. */
const PLACED_ROWS = 512;

const keyNumbers = new Scratch();
/** For the rows that are being placed: their keys' latest fragments, and their first and last times side by side. */
const latest = new Int32Array(PLACED_ROWS);
const times = new Float64Array(2 * PLACED_ROWS);

function findLatest(latestOfKey: Int32Array, keys: Int32Array, found: Int32Array): void {
  for (let index = 0; index < keys.length; index++) found[index] = latestOfKey[keys[index]];
}

function prefetchBounds(bounds: Float64Array, groups: Int32Array, count: number): void {
  const words = new Int32Array(bounds.buffer);
  let sum = 0;
  for (let index = 0; index < count; index++) sum ^= words[(groups[index] & ~(groups[index] >> 31)) << 2];
  keepRead(sum);
}

function readTimes(firsts: Int32Array, lasts: Int32Array, rows: Int32Array, read: Float64Array): void {
  for (let index = 0; index < rows.length; index++) {
    read[2 * index] = int64AsNumber(firsts, rows[index]);
    read[2 * index + 1] = int64AsNumber(lasts, rows[index]);
  }
}

/** Fragments that begin in the same stretch of time touch, so in a partial the stretch serves as one more key. */
export function findStretches(micros: Float64Array, gapMicros: number): Vector {
  const stretches = new VectorBuilder('int64', micros.length);
  const { words } = stretches;
  for (let row = 0, start = 0, end = 0; row < micros.length; row++) {
    if (micros[row] < start || micros[row] >= end) {
      start = Math.floor(micros[row] / gapMicros) * gapMicros;
      end = start + gapMicros;
      storeInt64(words, 2 * row, start);
    } else {
      words[2 * row] = words[2 * row - 2];
      words[2 * row + 1] = words[2 * row - 1];
    }
  }
  return stretches;
}

export interface Fragments {
  /** Each key once. */
  readonly keys: Frame;
  /** Each fragment's row among the keys. */
  readonly keyOf: Int32Array;
  /** Each fragment's first and last time, side by side. */
  readonly bounds: Float64Array;
}

/**
 * The groups of a session query: fragments, each a part of one session. A row joins its key's latest fragment if it
 * touches it, and opens the next if it is later. One that is earlier goes by its stretch of time, of the gap's length,
 * so that input in any order makes no more fragments than its keys and times allow.
 */
export class FragmentIndex implements GroupIndex, Fragments {
  groupCount = 0;
  readonly keys: KeyTable;
  keyOf = new Int32Array(0);
  bounds = new Float64Array(0);
  private latestOfKey = new Int32Array(0);
  private readonly strays = new KeyTable(['int64', 'int64']);
  private groupOfStray = new Int32Array(0);

  constructor(
    storages: readonly Storage[],
    private readonly gapMicros: number,
  ) {
    this.keys = new KeyTable(storages);
  }

  /** After the query's keys, `given` has a stretch, which is not read, and each row's first and last time. */
  assign(given: readonly Vector[], rows: Int32Array, groups: Int32Array = new Int32Array(rows.length)): Int32Array {
    const [firsts, lasts] = given.slice(-2).map(({ words }) => words);
    const knownKeys = this.keys.rowCount;
    const numbers = this.keys.numbersOf(given.slice(0, -3), rows, keyNumbers.take(rows.length));
    this.latestOfKey = withRoom(this.latestOfKey, this.keys.rowCount).fill(NONE, knownKeys, this.keys.rowCount);
    let strayCount = 0;
    for (let from = 0; from < rows.length; from += PLACED_ROWS) {
      const to = Math.min(rows.length, from + PLACED_ROWS);
      this.makeRoom(to - from);
      const some = numbers.subarray(from, to);
      findLatest(this.latestOfKey, some, latest);
      prefetchBounds(this.bounds, latest, some.length);
      readTimes(firsts, lasts, rows.subarray(from, to), times);
      strayCount += this.place(some, times, groups.subarray(from, to));
    }
    if (strayCount > 0) this.placeStrays(numbers, rows, groups, firsts, lasts);
    return groups;
  }

  append(given: readonly Vector[], rowCount: number): Int32Array {
    return this.assign(given, allRows(rowCount));
  }

  readKeys(groups: Int32Array): Frame {
    const { keyOf, bounds } = this;
    const numbers = new Int32Array(groups.length);
    const firsts = new Float64Array(groups.length);
    for (let index = 0; index < groups.length; index++) {
      numbers[index] = keyOf[groups[index]];
      firsts[index] = bounds[2 * groups[index]];
    }
    const { vectors } = takeRows(this.keys, numbers);
    return { rowCount: groups.length, vectors: [...vectors, findStretches(firsts, this.gapMicros)] };
  }

  readStates(groups: Int32Array): Frame[] {
    const places = new Int32Array(groups.length);
    for (let index = 0; index < groups.length; index++) places[index] = 2 * groups[index];
    return [this.bounds, this.bounds.subarray(1)].map((times) => ({
      rowCount: groups.length,
      vectors: [integersOver(places, 'int64', times)],
    }));
  }

  findMissing(keys: Frame): Int32Array {
    return findMissingKeys(this.keys, keys);
  }

  drop(): void {
    this.keys.dropIndex();
    this.strays.dropIndex();
  }

  private makeRoom(count: number): void {
    this.keyOf = withRoom(this.keyOf, this.groupCount + count);
    this.bounds = withRoom(this.bounds, 2 * (this.groupCount + count));
  }

  /** A row that lies before its key's latest fragment gets NONE. Returns how many do. */
  private place(keys: Int32Array, times: Float64Array, groups: Int32Array): number {
    const { latestOfKey, bounds, gapMicros } = this;
    let strayCount = 0;
    for (let index = 0; index < keys.length; index++) {
      const first = times[2 * index];
      const last = times[2 * index + 1];
      let group = latestOfKey[keys[index]];
      if (group < 0 || first > bounds[2 * group + 1] + gapMicros)
        group = latestOfKey[keys[index]] = this.open(keys[index], first, last);
      else if (last + gapMicros >= bounds[2 * group]) this.extend(group, first, last);
      else {
        group = NONE;
        strayCount++;
      }
      groups[index] = group;
    }
    return strayCount;
  }

  private open(key: number, first: number, last: number): number {
    const group = this.groupCount++;
    this.keyOf[group] = key;
    this.bounds[2 * group] = first;
    this.bounds[2 * group + 1] = last;
    return group;
  }

  private extend(group: number, first: number, last: number): number {
    const { bounds } = this;
    if (first < bounds[2 * group]) bounds[2 * group] = first;
    if (last > bounds[2 * group + 1]) bounds[2 * group + 1] = last;
    return group;
  }

  private placeStrays(
    numbers: Int32Array,
    rows: Int32Array,
    groups: Int32Array,
    firsts: Int32Array,
    lasts: Int32Array,
  ): void {
    const indexes = rowsWhere(allRows(rows.length), (index) => groups[index] === NONE);
    const all = allRows(indexes.length);
    const micros = Float64Array.from(indexes, (index) => int64AsNumber(firsts, rows[index]));
    const known = this.strays.rowCount;
    const strays = this.strays.numbersOf(
      [integersOver(indexes, 'int64', numbers), findStretches(micros, this.gapMicros)],
      all,
    );
    this.groupOfStray = withRoom(this.groupOfStray, this.strays.rowCount).fill(NONE, known, this.strays.rowCount);
    this.makeRoom(this.strays.rowCount - known);
    for (let at = 0; at < indexes.length; at++) {
      const index = indexes[at];
      const first = int64AsNumber(firsts, rows[index]);
      const last = int64AsNumber(lasts, rows[index]);
      const group = this.groupOfStray[strays[at]];
      groups[index] = group === NONE ? this.open(numbers[index], first, last) : this.extend(group, first, last);
      this.groupOfStray[strays[at]] = groups[index];
    }
  }
}
