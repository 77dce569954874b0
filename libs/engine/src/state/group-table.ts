import { allRows, type Frame, takeRows, type Vector } from '@tidemark/formats';
import type { AggregatePlan, GroupingPlan, QueryPlan } from '@tidemark/sql';
import type { Accumulator } from './accumulator.ts';
import { Count, DistinctCount } from './counts.ts';
import { DistinctSketches } from './distinct-sketches.ts';
import { Extreme } from './extremes.ts';
import { KeyTable } from './key-table.ts';
import { Moments } from './moments.ts';
import { DoubleSum, ExactSum } from './sums.ts';

export type GroupedQuery = QueryPlan & { grouping: GroupingPlan };

export function isGrouped(query: QueryPlan): query is GroupedQuery {
  return query.grouping !== undefined;
}

/** The indexes of the query's aggregates that are sketches of distinct values. */
export function sketchAggregatesOf({ grouping }: GroupedQuery): number[] {
  return grouping.aggregates.flatMap(({ kind }, index) =>
    kind === 'approx_count_distinct' || kind === 'hll_sketch' ? [index] : [],
  );
}

/** Groups in a form that can be stored and merged: their keys, then the state of each aggregate. */
export type PartialGroups = readonly Frame[];

function accumulatorFor(aggregate: AggregatePlan, query: QueryPlan): Accumulator {
  const types = aggregate.args.map((index) => query.values[index].type);
  const storages = types.map((type) => type.storage);
  switch (aggregate.kind) {
    case 'count':
      return new Count();
    case 'count_distinct':
      return new DistinctCount(storages[0]);
    case 'sum':
    case 'avg':
      return storages[0] === 'float64' ? new DoubleSum(aggregate.kind === 'avg') : new ExactSum(aggregate, types[0]);
    case 'min':
    case 'arg_min':
      return new Extreme(storages, -1);
    case 'max':
    case 'arg_max':
      return new Extreme(storages, 1);
    case 'stddev_samp':
    case 'stddev_pop':
    case 'var_samp':
    case 'var_pop':
      return new Moments(aggregate.kind);
    case 'approx_count_distinct':
    case 'hll_sketch':
      return new DistinctSketches(aggregate.kind === 'approx_count_distinct', query.grouping?.keys.length === 0);
  }
}

/** The groups of one query in one pane. */
export class GroupTable {
  private readonly keys: KeyTable;
  private readonly accumulators: Accumulator[];

  constructor(readonly query: GroupedQuery) {
    this.keys = new KeyTable(query.grouping.keys.map((index) => query.values[index].type.storage));
    this.accumulators = query.grouping.aggregates.map((aggregate) => accumulatorFor(aggregate, query));
  }

  get groupCount(): number {
    return this.keys.rowCount;
  }

  /** Adds events, given the query's `values` for them. */
  add(values: readonly Vector[], rows: Int32Array): void {
    const { keys, aggregates } = this.query.grouping;
    const pick = (indexes: readonly number[]): Vector[] => indexes.map((index) => values[index]);
    const groups = this.groupsOf(pick(keys), rows);
    for (const [index, accumulator] of this.accumulators.entries())
      accumulator.add(pick(aggregates[index].args), rows, groups);
  }

  /** Makes the one group of a query without keys, which has a row even before any event. */
  addTotalGroup(): void {
    this.groupsOf([], allRows(1));
  }

  /** May share memory with the table, so use it before the table changes. */
  partial(): PartialGroups {
    const groups = allRows(this.groupCount);
    return [this.keys, ...this.accumulators.map((accumulator) => accumulator.partial(groups))];
  }

  /** Merges groups that hold later events, and returns their numbers in this table. */
  absorb([keys, ...states]: PartialGroups): Int32Array {
    const groups = this.groupsOf(keys.vectors, allRows(keys.rowCount));
    for (const [index, accumulator] of this.accumulators.entries()) accumulator.absorb(states[index], groups);
    return groups;
  }

  /** The keys and the aggregates' values of the groups. */
  results(groups: Int32Array = allRows(this.groupCount)): Frame {
    const values = this.accumulators.map((accumulator) => accumulator.result(groups));
    return { rowCount: groups.length, vectors: [...takeRows(this.keys, groups).vectors, ...values] };
  }

  /** The accumulators of `sketchAggregatesOf`. */
  get sketches(): DistinctSketches[] {
    return this.accumulators.filter((accumulator) => accumulator instanceof DistinctSketches);
  }

  /** The number of the group that has each row's keys, adding those that are new. */
  groupsOf(keys: readonly Vector[], rows: Int32Array): Int32Array {
    const groups = this.keys.numbersOf(keys, rows);
    for (const accumulator of this.accumulators) accumulator.grow(this.groupCount);
    return groups;
  }
}
