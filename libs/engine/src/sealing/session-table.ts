import type { Frame } from '@tidemark/formats';
import { allRows, KeyTable, keepRead, rowsWhere, takeRows, withRoom } from '@tidemark/formats';
import type { Accumulator } from '../state/accumulator.ts';
import { integersOver } from '../state/accumulator.ts';
import { accumulatorFor } from '../state/aggregates/accumulators.ts';
import { measureKeptInputs } from '../state/aggregates/kept-inputs.ts';
import type { GroupedQuery, GroupTable, PartialGroups } from '../state/group-table.ts';
import { paneFormOf, sessionsFormOf } from '../state/partials.ts';
import { sortValues } from '../state/rows/sort-rows.ts';
import { takeTimes } from '../state/rows/timed-rows.ts';
import { microsIn } from '../time/event-times.ts';

const NONE = -1;
/** Fragments are placed this many at a time, so that what they need can be fetched into the cache first. */
const PLACED_ROWS = 1024;
const MIN_SLICE_FRAGMENTS = 1 << 15;
/** Some aggregates go through all that they hold to give the state of a few groups. */
const MAX_SLICES = 16;
const [OPEN, GONE] = [0, 1];

const timesIn = ({ rowCount, vectors }: Frame): Float64Array => microsIn(vectors[0], rowCount);

function pickNumbers(numbers: Int32Array, indexes: Int32Array): Int32Array {
  const picked = new Int32Array(indexes.length);
  for (let at = 0; at < indexes.length; at++) picked[at] = numbers[indexes[at]];
  return picked;
}

/** The sessions of one query. Each has a slot, which is not used again: copy the table to free those that are gone. */
export class SessionTable {
  slotCount = 0;
  openCount = 0;
  private readonly keys: KeyTable;
  private readonly accumulators: Accumulator[];
  /** A key's sessions are a chain, from the latest back. */
  private latestOfKey = new Int32Array(0);
  /** While fragments are placed, from the latest back: the last session of the key that lies wholly after them. */
  private passedOfKey = new Int32Array(0);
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

  /** As `absorb`. It takes some at a time, so that no copy of them all is made, and what is sorted stays in the cache. */
  absorbPane(fragments: GroupTable, watermarkMicros: number): void {
    const all = allRows(fragments.groupCount);
    this.makeRoom(this.slotCount + all.length);
    const size = Math.max(MIN_SLICE_FRAGMENTS, Math.ceil(all.length / MAX_SLICES));
    for (let from = 0; from < all.length; from += size)
      this.absorb(fragments.partial(all.subarray(from, from + size)), watermarkMicros);
  }

  /**
   * Joins up the fragments of a GroupTable, or the sessions of another table, that arrived under `watermarkMicros`. A
   * session that had ended by then takes no more, whether or not it has been taken out. The watermarks of successive
   * calls must not fall.
   */
  absorb(partial: PartialGroups, watermarkMicros: number): void {
    const paneForm = paneFormOf(this.query);
    const [keys, ...states] = (partial.layout === paneForm.layout ? paneForm : sessionsFormOf(this.query)).read(
      partial,
    );
    const [firstMicros, lastMicros] = states.slice(-2).map(timesIn);
    const knownKeys = this.keys.rowCount;
    const keyNumbers = this.keys.numbersOf(
      keys.vectors.slice(0, this.query.grouping.keys.length),
      allRows(keys.rowCount),
    );
    this.latestOfKey = withRoom(this.latestOfKey, this.keys.rowCount).fill(NONE, knownKeys, this.keys.rowCount);
    this.passedOfKey = withRoom(this.passedOfKey, this.keys.rowCount);
    for (let row = 0; row < keyNumbers.length; row++) this.passedOfKey[keyNumbers[row]] = NONE;
    const mergedInto = new Map<number, number>();
    const slots = new Int32Array(keys.rowCount);
    const { rows: order } = sortValues(lastMicros);
    for (let end = order.length; end > 0; end -= PLACED_ROWS) {
      const rows = order.subarray(Math.max(0, end - PLACED_ROWS), end);
      const [numbers, firsts, lasts] = [
        pickNumbers(keyNumbers, rows),
        takeTimes(firstMicros, rows),
        takeTimes(lastMicros, rows),
      ];
      this.makeRoom(this.slotCount + rows.length);
      this.prefetch(numbers);
      for (let at = rows.length - 1; at >= 0; at--)
        slots[rows[at]] = this.place(numbers[at], firsts[at], lasts[at], watermarkMicros, mergedInto);
    }
    this.mergeStates(states, slots, mergedInto);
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

  private prefetch(keys: Int32Array): void {
    const { passedOfKey, earlier, firstMicros, lastMicros } = this;
    const latest = pickNumbers(this.latestOfKey, keys);
    let sum = 0;
    for (let at = 0; at < keys.length; at++) {
      const slot = Math.max(0, latest[at]);
      sum += passedOfKey[keys[at]] + earlier[slot] + firstMicros[slot] + lastMicros[slot];
    }
    keepRead(sum);
  }

  /** Returns the session that a fragment opens or extends. Any other that it touches is noted as merged into that one. */
  private place(
    key: number,
    first: number,
    last: number,
    watermarkMicros: number,
    mergedInto: Map<number, number>,
  ): number {
    const { earlier, firstMicros, lastMicros, gapMicros } = this;
    let later = this.passedOfKey[key];
    let slot = later === NONE ? this.latestOfKey[key] : earlier[later];
    for (; slot !== NONE && firstMicros[slot] > last + gapMicros; slot = earlier[slot]) later = slot;
    this.passedOfKey[key] = later;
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
