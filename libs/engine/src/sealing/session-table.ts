import type { Frame } from '@tidemark/formats';
import { allRows, int64AsNumber, KeyTable, keepRead, rowsWhere, takeRows, withRoom } from '@tidemark/formats';
import type { Accumulator } from '../state/accumulator.ts';
import { integersOver } from '../state/accumulator.ts';
import { accumulatorFor } from '../state/aggregates/accumulators.ts';
import { measureKeptInputs } from '../state/aggregates/kept-inputs.ts';
import type { GroupedQuery, GroupTable, PartialGroups } from '../state/group-table.ts';
import { sessionsFormOf } from '../state/partials.ts';
import { sortValues } from '../state/rows/sort-rows.ts';
import { takeTimes } from '../state/rows/timed-rows.ts';

const NONE = -1;
/** Fragments are placed this many at a time, so that what they need can be fetched into the cache first. */
const PLACED_ROWS = 1024;
/** A fragment that lies before more of its key's sessions than this waits to be placed in order. */
const MAX_PASSED = 8;
const TOO_FAR = -2;
const [OPEN, GONE] = [0, 1];

function pickNumbers(numbers: Int32Array, indexes: Int32Array): Int32Array {
  const picked = new Int32Array(indexes.length);
  for (let at = 0; at < indexes.length; at++) picked[at] = numbers[indexes[at]];
  return picked;
}

/** Fragments on their way into a table, with its numbers for their keys. */
interface Arrivals {
  keys: Int32Array;
  /** The first and last time of each, side by side. */
  bounds: Float64Array;
  watermarkMicros: number;
  /** The sessions that they have joined to others. */
  mergedInto: Map<number, number>;
}

/** The sessions of one query. Each has a slot, which is not used again: copy the table to free those that are gone. */
export class SessionTable {
  slotCount = 0;
  openCount = 0;
  private readonly keys: KeyTable;
  private readonly accumulators: Accumulator[];
  /** A key's sessions are a chain, from the latest back. */
  private latestOfKey = new Int32Array(0);
  private earlier = new Int32Array(0);
  private keyOf = new Int32Array(0);
  private firstMicros = new Float64Array(0);
  private lastMicros = new Float64Array(0);
  private standings = new Uint8Array(0);

  constructor(
    private readonly query: GroupedQuery,
    private readonly gapMicros: number,
  ) {
    this.keys = new KeyTable(query.grouping.keys.map((index) => query.values[index].type.storage));
    this.accumulators = query.grouping.aggregates.map((aggregate) => accumulatorFor(aggregate, query, false));
  }

  /** Takes up the open sessions of another table, as `partial` gave them. */
  restore(partial: PartialGroups): void {
    const [{ rowCount, vectors }, ...states] = sessionsFormOf(this.query).read(partial);
    const bounds = new Float64Array(2 * rowCount);
    for (const [side, times] of states.slice(-2).entries())
      for (let row = 0; row < rowCount; row++) bounds[2 * row + side] = int64AsNumber(times.vectors[0].words, row);
    const keys = this.keys.numbersOf(vectors, allRows(rowCount));
    this.join({ keys, bounds, watermarkMicros: Number.NEGATIVE_INFINITY, mergedInto: new Map() }, states);
  }

  /**
   * Joins up the fragments that arrived under `watermarkMicros`. A session that had ended by then takes no more, whether or
   * not it has been taken out. The watermarks of successive calls must not fall.
   */
  absorb(pane: GroupTable, watermarkMicros: number): void {
    if (pane.groupCount === 0) return;
    const { keys, keyOf, bounds } = pane.fragments;
    const numbers =
      this.keys.rowCount === 0
        ? this.keys.appendDistinct(keys.vectors, keys.rowCount)
        : this.keys.numbersOf(keys.vectors, allRows(keys.rowCount));
    this.makeRoom(this.slotCount + pane.groupCount);
    for (const groups of pane.listSlices()) {
      const [from, to] = [groups[0], groups[0] + groups.length];
      const some = { keys: pickNumbers(numbers, keyOf.subarray(from, to)), bounds: bounds.subarray(2 * from, 2 * to) };
      this.join({ ...some, watermarkMicros, mergedInto: new Map() }, pane.readStates(groups));
    }
  }

  get keptBytes(): number {
    return measureKeptInputs(this.accumulators);
  }

  /** The sessions that have not been taken out. */
  slots(): Int32Array {
    return rowsWhere(allRows(this.slotCount), (slot) => this.standings[slot] === OPEN);
  }

  endOf(slot: number): number {
    return this.lastMicros[slot] + this.gapMicros;
  }

  /** Takes out the sessions that have ended by then, and returns those that end after `emittedMicros`, in that order. */
  takeEnded(watermarkMicros: number, emittedMicros = watermarkMicros): Int32Array {
    const { standings, lastMicros } = this;
    const latestMicros = watermarkMicros - this.gapMicros;
    const ended = rowsWhere(
      allRows(this.slotCount),
      (slot) => standings[slot] === OPEN && lastMicros[slot] <= latestMicros,
    );
    for (let at = 0; at < ended.length; at++) standings[ended[at]] = GONE;
    this.openCount -= ended.length;
    const sorted = sortValues(takeTimes(lastMicros, ended));
    const first = sorted.values.findIndex((last) => last + this.gapMicros > emittedMicros);
    return pickNumbers(ended, sorted.rows.subarray(first < 0 ? ended.length : first));
  }

  /** The open session that ends first. */
  oldest(): { startMicros: number; endMicros: number } | undefined {
    let oldest = NONE;
    for (let slot = 0; slot < this.slotCount; slot++)
      if (this.standings[slot] === OPEN && (oldest === NONE || this.lastMicros[slot] < this.lastMicros[oldest]))
        oldest = slot;
    return oldest === NONE ? undefined : { startMicros: this.firstMicros[oldest], endMicros: this.endOf(oldest) };
  }

  /** The start, the end, the keys and the aggregates' values. */
  results(slots: Int32Array): Frame {
    const ends = takeTimes(this.lastMicros, slots);
    for (let index = 0; index < ends.length; index++) ends[index] += this.gapMicros;
    const bounds = [integersOver(slots, 'int64', this.firstMicros), integersOver(allRows(slots.length), 'int64', ends)];
    return {
      rowCount: slots.length,
      vectors: [...bounds, ...this.keysOf(slots).vectors, ...this.accumulators.map((one) => one.result(slots))],
    };
  }

  /** The open sessions, in the form of fragments. Take out those that have ended first, or they could merge with later ones. */
  partial(): PartialGroups {
    const slots = this.slots();
    const times = [this.firstMicros, this.lastMicros].map((micros) => ({
      rowCount: slots.length,
      vectors: [integersOver(slots, 'int64', micros)],
    }));
    const states = this.accumulators.map((one) => one.partial(slots));
    return sessionsFormOf(this.query).write(this.keysOf(slots), [...states, ...times]);
  }

  private keysOf(slots: Int32Array): Frame {
    return takeRows(this.keys, pickNumbers(this.keyOf, slots));
  }

  private makeRoom(slotCount: number): void {
    this.earlier = withRoom(this.earlier, slotCount);
    this.keyOf = withRoom(this.keyOf, slotCount);
    this.firstMicros = withRoom(this.firstMicros, slotCount);
    this.lastMicros = withRoom(this.lastMicros, slotCount);
    this.standings = withRoom(this.standings, slotCount);
  }

  private join(arrivals: Arrivals, states: readonly Frame[]): void {
    const { keys, bounds } = arrivals;
    const knownKeys = this.latestOfKey.length;
    this.latestOfKey = withRoom(this.latestOfKey, this.keys.rowCount).fill(NONE, knownKeys);
    this.makeRoom(this.slotCount + keys.length);
    const slots = new Int32Array(keys.length);
    const waiting: number[] = [];
    for (let row = 0; row < keys.length; row++) {
      if (row % PLACED_ROWS === 0) this.prefetch(keys.subarray(row, row + PLACED_ROWS));
      const later = this.findLater(arrivals, row, NONE, MAX_PASSED);
      if (later === TOO_FAR) waiting.push(row);
      else slots[row] = this.place(arrivals, row, later);
    }
    // From the latest back, so that each search goes on where its key's last one ended.
    const passedOfKey = new Map<number, number>();
    for (const at of sortValues(Float64Array.from(waiting, (row) => bounds[2 * row + 1])).rows.toReversed()) {
      const row = waiting[at];
      const later = this.findLater(arrivals, row, passedOfKey.get(keys[row]) ?? NONE, this.slotCount);
      passedOfKey.set(keys[row], later);
      slots[row] = this.place(arrivals, row, later);
    }
    this.mergeStates(states, slots, arrivals.mergedInto);
  }

  private prefetch(keys: Int32Array): void {
    const { firstMicros, lastMicros } = this;
    const latest = pickNumbers(this.latestOfKey, keys);
    let sum = 0;
    for (let at = 0; at < keys.length; at++) {
      const slot = latest[at] & ~(latest[at] >> 31);
      sum += firstMicros[slot] + lastMicros[slot];
    }
    keepRead(sum);
  }

  /** The earliest of the key's sessions that lie wholly after a fragment, as `known` does if it is one. */
  private findLater({ keys, bounds }: Arrivals, row: number, known: number, maxPassed: number): number {
    const { earlier, firstMicros } = this;
    const endMicros = bounds[2 * row + 1] + this.gapMicros;
    let later = known;
    let slot = later === NONE ? this.latestOfKey[keys[row]] : earlier[later];
    for (let passed = 0; slot !== NONE && firstMicros[slot] > endMicros; slot = earlier[slot]) {
      if (passed++ === maxPassed) return TOO_FAR;
      later = slot;
    }
    return later;
  }

  /** Returns the session that a fragment opens or extends. Any other that it touches is noted as merged into that one. */
  private place({ keys, bounds, watermarkMicros, mergedInto }: Arrivals, row: number, later: number): number {
    const { earlier, firstMicros, lastMicros } = this;
    const key = keys[row];
    const first = bounds[2 * row];
    const last = bounds[2 * row + 1];
    const slot = later === NONE ? this.latestOfKey[key] : earlier[later];
    if (!this.canTouch(slot, first, watermarkMicros)) {
      const opened = this.slotCount++;
      this.openCount++;
      this.keyOf[opened] = key;
      firstMicros[opened] = first;
      lastMicros[opened] = last;
      earlier[opened] = slot;
      if (later === NONE) this.latestOfKey[key] = opened;
      else earlier[later] = opened;
      return opened;
    }
    firstMicros[slot] = Math.min(firstMicros[slot], first);
    lastMicros[slot] = Math.max(lastMicros[slot], last);
    for (let other = earlier[slot]; this.canTouch(other, first, watermarkMicros); other = earlier[slot]) {
      firstMicros[slot] = Math.min(firstMicros[slot], firstMicros[other]);
      earlier[slot] = earlier[other];
      this.standings[other] = GONE;
      this.openCount--;
      mergedInto.set(other, slot);
    }
    return slot;
  }

  private canTouch(slot: number, firstMicros: number, watermarkMicros: number): boolean {
    return slot !== NONE && this.endOf(slot) > watermarkMicros && this.endOf(slot) >= firstMicros;
  }

  private mergeStates(states: readonly Frame[], slots: Int32Array, mergedInto: ReadonlyMap<number, number>): void {
    // From the last merger back, so that each target is already resolved.
    const survivors = new Map<number, number>();
    for (const [slot, target] of [...mergedInto].reverse()) survivors.set(slot, survivors.get(target) ?? target);
    const [merged, targets] = [Int32Array.from(survivors.keys()), Int32Array.from(survivors.values())];
    const owners = survivors.size === 0 ? slots : slots.map((slot) => survivors.get(slot) ?? slot);
    for (const [index, accumulator] of this.accumulators.entries()) {
      accumulator.grow(this.slotCount);
      if (merged.length > 0) accumulator.absorb(accumulator.partial(merged), targets);
      accumulator.absorb(states[index], owners);
    }
  }
}
