import {
  allRows,
  type Frame,
  frameSizeBytes,
  KeyTable,
  rowsWhere,
  Scratch,
  takeRows,
  type Vector,
} from '@tidemark/formats';
import type { QueryPlan } from '@tidemark/sql';
import type { Accumulator } from './accumulator.ts';
import { accumulatorFor } from './aggregates/accumulators.ts';
import { DistinctSketches } from './aggregates/distinct-sketches.ts';
import { measureKeptInputs } from './aggregates/kept-inputs.ts';
import { TopRows } from './aggregates/top-rows.ts';
import { EventIndex } from './event-index.ts';
import { FragmentIndex, type Fragments } from './fragment-index.ts';
import { type GroupIndex, KeyIndex } from './group-index.ts';
import { type GroupedQuery, type PartialForm, type PartialGroups, paneFormOf } from './partials.ts';

export type { GroupedQuery, PartialGroups };

export function isGrouped(query: QueryPlan): query is GroupedQuery {
  return query.grouping !== undefined;
}

export function hasOneGroup({ grouping }: GroupedQuery): boolean {
  return grouping.keys.length === 0 && !grouping.fragment;
}

/** For each of the query's sketches of distinct values, its place among the stored aggregates. */
export function sketchAggregatesOf({ grouping }: GroupedQuery): number[] {
  return grouping.aggregates
    .filter(({ kind }) => kind === 'approx_count_distinct' || kind === 'hll_sketch')
    .map((aggregate) => grouping.stored.aggregates.indexOf(aggregate));
}

const SAMPLED_GROUPS = 256;
const MAX_RESTS = 3;
const MIN_SLICE_GROUPS = 1 << 16;
/** Some aggregates go through all that they hold to give the state of a few groups. */
const MAX_SLICES = 8;

const eventGroups = new Scratch();

/** The groups of one query in one pane. */
export class GroupTable {
  private readonly index: GroupIndex;
  /** Without the first and last time of a session's fragments, which their index keeps. */
  private readonly accumulators: Accumulator[];
  private readonly form: PartialForm;
  private restCount = 0;

  /** A table that is not `isGrouping` makes a group of each event. It can only be filled, and merged into one that is. */
  constructor(
    readonly query: GroupedQuery,
    readonly isGrouping = true,
  ) {
    const { window, grouping, values } = query;
    const storages = grouping.keys.map((index) => values[index].type.storage);
    this.form = paneFormOf(query);
    const gapMicros = window?.type === 'session' ? window.gapMicros : undefined;
    if (!isGrouping) this.index = new EventIndex(storages, gapMicros);
    else this.index = gapMicros === undefined ? new KeyIndex(storages) : new FragmentIndex(storages, gapMicros);
    this.accumulators = grouping.aggregates.map((aggregate) => accumulatorFor(aggregate, query, hasOneGroup(query)));
  }

  get groupCount(): number {
    return this.index.groupCount;
  }

  get keptBytes(): number {
    return measureKeptInputs(this.accumulators);
  }

  /** Adds events, given the query's `values` for them. */
  add(values: readonly Vector[], rows: Int32Array, positions?: Float64Array): void {
    const { keys, aggregates } = this.form;
    const pick = (indexes: readonly number[]): Vector[] => indexes.map((index) => values[index]);
    const times = aggregates.slice(this.accumulators.length).flatMap(({ args }) => args);
    const groups = this.groupsOf(pick([...keys, ...times]), rows, eventGroups.take(rows.length));
    for (const [index, accumulator] of this.accumulators.entries())
      accumulator.add(pick(aggregates[index].args), rows, groups, positions);
  }

  /** Itself if it is grouping, and otherwise a table of its events that is. */
  toGrouping(): GroupTable {
    if (this.isGrouping) return this;
    const table = new GroupTable(this.query);
    table.absorb(this.partial());
    return table;
  }

  /** Those of the other table's groups whose keys this one lacks. */
  findMissing(other: GroupTable): Int32Array {
    if (!other.isGrouping) throw new TypeError('keys that repeat would be missing twice');
    return this.index.findMissing(other.index.readKeys(allRows(other.groupCount)));
  }

  /** Makes the one group of a query without keys, which has a row even before any event. */
  addTotalGroup(): void {
    this.groupsOf([], allRows(1));
  }

  /** May share memory with the table, so use it before the table changes. */
  partial(groups = allRows(this.groupCount)): PartialGroups {
    return this.form.write(this.index.readKeys(groups), [...this.readStates(groups), ...this.index.readStates(groups)]);
  }

  /** Of the query's own aggregates, in the planner's order. */
  readStates(groups: Int32Array): Frame[] {
    return this.accumulators.map((accumulator) => accumulator.partial(groups));
  }

  /** The groups in a few ranges, for work that would otherwise copy them all at once. */
  listSlices(): Int32Array[] {
    const all = allRows(this.groupCount);
    const size = Math.max(MIN_SLICE_GROUPS, Math.ceil(all.length / MAX_SLICES));
    const count = Math.max(1, Math.ceil(all.length / size));
    return Array.from({ length: count }, (_, slice) => all.subarray(slice * size, (slice + 1) * size));
  }

  /** The groups of a session query. */
  get fragments(): Fragments {
    if (this.index instanceof FragmentIndex) return this.index;
    throw new TypeError('a table without fragments was read as sessions');
  }

  /** About the size of its partial, from a sample of the groups. */
  estimateBytes(): number {
    const count = Math.min(this.groupCount, SAMPLED_GROUPS);
    if (count === 0) return 0;
    const scale = this.groupCount / count;
    const groups = Int32Array.from({ length: count }, (_, index) => index * scale);
    const { frames } = this.partial(groups);
    return Math.round(scale * frames.reduce((size, frame) => size + frameSizeBytes(frame), 0));
  }

  /** Merges groups that hold later events, and returns their numbers in this table. */
  absorb(partial: PartialGroups): Int32Array {
    const { given, states, rowCount } = this.open(partial);
    const groups = this.groupsOf(given, allRows(rowCount));
    for (const [index, accumulator] of this.accumulators.entries()) accumulator.absorb(states[index], groups);
    return groups;
  }

  /** As `absorb`, for a partial that has none of this table's keys. */
  absorbNew(partial: PartialGroups): void {
    const { given, states, rowCount } = this.open(partial);
    const groups = this.index.append(given, rowCount);
    for (const [index, accumulator] of this.accumulators.entries()) {
      accumulator.grow(this.groupCount);
      if (accumulator.absorbNew) accumulator.absorbNew(states[index], groups);
      else accumulator.absorb(states[index], groups);
    }
  }

  /** The keys and the aggregates' values of the groups. For top rows, the keys, columns and rank of each row. */
  results(groups: Int32Array = allRows(this.groupCount)): Frame {
    const [first] = this.accumulators;
    if (first instanceof TopRows) {
      const rows = first.expand(groups);
      return { rowCount: rows.groups.length, vectors: [...this.copyKeys(rows.groups), ...rows.vectors] };
    }
    const values = this.accumulators.map((accumulator) => accumulator.result(groups));
    return { rowCount: groups.length, vectors: [...this.copyKeys(groups), ...values] };
  }

  /** The groups that agree with one of these in the keys at those indexes. */
  findSharing(keyIndexes: readonly number[], groups: Int32Array): Int32Array {
    const { vectors } = this.index.readKeys(allRows(this.groupCount));
    if (keyIndexes.length === vectors.length) return groups;
    const keys = keyIndexes.map((index) => vectors[index]);
    const wanted = new KeyTable(keys.map(({ storage }) => storage));
    wanted.numbersOf(keys, groups);
    const all = allRows(this.groupCount);
    const numbers = wanted.find(keys, all);
    return rowsWhere(all, (group) => numbers[group] >= 0);
  }

  /** The accumulators of `sketchAggregatesOf`. */
  get sketches(): DistinctSketches[] {
    return this.accumulators.filter((accumulator) => accumulator instanceof DistinctSketches);
  }

  /** The number of the group that has each row's keys, adding those that are new. */
  groupsOf(keys: readonly Vector[], rows: Int32Array, into?: Int32Array): Int32Array {
    const groups = this.index.assign(keys, rows, into);
    for (const accumulator of this.accumulators) accumulator.grow(this.groupCount);
    return groups;
  }

  /** Frees much of the memory of a table that is unlikely to get more. If it does, its indexes are built again. */
  dropIndexes(): void {
    this.index.drop();
    for (const accumulator of this.accumulators) accumulator.dropIndex?.();
  }

  /** For a table that the input seems to have moved past. It drops its indexes only a few times, in case rows keep coming. */
  rest(): void {
    if (this.restCount++ < MAX_RESTS) this.dropIndexes();
  }

  private copyKeys(groups: Int32Array): readonly Vector[] {
    return takeRows(this.index.readKeys(allRows(this.groupCount)), groups).vectors;
  }

  /** What the index takes of a partial, and what the accumulators do. */
  private open(partial: PartialGroups): { given: Vector[]; states: Frame[]; rowCount: number } {
    const [{ rowCount, vectors }, ...states] = this.form.read(partial);
    const times = states.splice(this.accumulators.length).flatMap((state) => state.vectors);
    return { given: [...vectors, ...times], states, rowCount };
  }
}
