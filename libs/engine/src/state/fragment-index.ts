import type { Frame, Storage, Vector } from '@tidemark/formats';
import { allRows, int64AsNumber, KeyTable, keepRead, rowsWhere, Scratch, takeRows, withRoom } from '@tidemark/formats';
import { integersOver } from './accumulator.ts';
import { findMissingKeys, type GroupIndex } from './group-index.ts';

const NONE = -1;
/** Rows are placed this many at a time, so that what they need can be fetched into the cache first. */
const PLACED_ROWS = 512;

const keyNumbers = new Scratch();

/**
 * The groups of a session query: fragments, each a part of one session. A row joins its key's latest fragment if it
 * touches it, and opens the next if it is later. One that is earlier goes by its stretch of time, of the gap's length,
 * so that input in any order makes no more fragments than its keys and times allow.
 */
export class FragmentIndex implements GroupIndex {
  groupCount = 0;
  private readonly keys: KeyTable;
  private latestOfKey = new Int32Array(0);
  private keyOf = new Int32Array(0);
  /** Each fragment's first and last time, side by side. */
  private bounds = new Float64Array(0);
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
    for (let from = 0; from < rows.length; from += PLACED_ROWS) {
      const to = Math.min(rows.length, from + PLACED_ROWS);
      this.makeRoom(to - from);
      this.prefetch(numbers, from, to);
      for (let index = from; index < to; index++)
        groups[index] = this.place(
          numbers[index],
          int64AsNumber(firsts, rows[index]),
          int64AsNumber(lasts, rows[index]),
        );
    }
    if (groups.includes(NONE)) this.placeStrays(numbers, rows, groups, firsts, lasts);
    return groups;
  }

  append(given: readonly Vector[], rowCount: number): Int32Array {
    return this.assign(given, allRows(rowCount));
  }

  /** Fragments that begin in the same stretch touch, so the stretch serves as one more key. */
  readKeys(groups: Int32Array): Frame {
    const numbers = new Int32Array(groups.length);
    const stretches = new Float64Array(groups.length);
    for (let index = 0; index < groups.length; index++) {
      numbers[index] = this.keyOf[groups[index]];
      stretches[index] = this.findStretch(this.bounds[2 * groups[index]]);
    }
    const { vectors } = takeRows(this.keys, numbers);
    return { rowCount: groups.length, vectors: [...vectors, integersOver(allRows(groups.length), 'int64', stretches)] };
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

  private findStretch(micros: number): number {
    return Math.floor(micros / this.gapMicros) * this.gapMicros;
  }

  private makeRoom(count: number): void {
    this.keyOf = withRoom(this.keyOf, this.groupCount + count);
    this.bounds = withRoom(this.bounds, 2 * (this.groupCount + count));
  }

  private prefetch(numbers: Int32Array, from: number, to: number): void {
    const { latestOfKey, bounds } = this;
    let sum = 0;
    for (let index = from; index < to; index++) sum += latestOfKey[numbers[index]];
    for (let index = from; index < to; index++) sum += bounds[2 * Math.max(0, latestOfKey[numbers[index]])];
    keepRead(sum);
  }

  /** Returns NONE for a row that lies before its key's latest fragment. */
  private place(key: number, first: number, last: number): number {
    const latest = this.latestOfKey[key];
    if (latest === NONE || first > this.bounds[2 * latest + 1] + this.gapMicros) {
      this.latestOfKey[key] = this.groupCount;
      return this.open(key, first, last);
    }
    return last + this.gapMicros < this.bounds[2 * latest] ? NONE : this.extend(latest, first, last);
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
    const stretches = Float64Array.from(indexes, (index) => this.findStretch(int64AsNumber(firsts, rows[index])));
    const known = this.strays.rowCount;
    const strays = this.strays.numbersOf(
      [integersOver(indexes, 'int64', numbers), integersOver(all, 'int64', stretches)],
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
