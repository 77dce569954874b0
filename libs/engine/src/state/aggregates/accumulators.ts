import type { AggregateKind, AggregatePlan, QueryPlan } from '@tidemark/sql';
import type { Accumulator } from '../accumulator.ts';
import { ClampedSum } from './clamped-sum.ts';
import { Count } from './counts.ts';
import { Covariance } from './covariance.ts';
import { DistinctCount } from './distinct-count.ts';
import { DistinctSketches } from './distinct-sketches.ts';
import { Fold } from './fold.ts';
import { createExtreme } from './integer-extreme.ts';
import { KeptInputs } from './kept-inputs.ts';
import { Moments } from './moments.ts';
import { Quantiles } from './quantiles.ts';
import { DoubleSum, ExactSum } from './sums.ts';
import { TopRows } from './top-rows.ts';
import { TopValues } from './top-values.ts';

/**
 * The version of each aggregate's stored state, where it is past 1. Raise it when the columns of its partial, or their
 * meaning, change. Its `absorb` must go on taking the earlier ones.
 */
export const STATE_VERSIONS: Readonly<Partial<Record<AggregateKind, number>>> = {};

export function accumulatorFor(aggregate: AggregatePlan, query: QueryPlan, hasOneGroup: boolean): Accumulator {
  const types = aggregate.args.map((index) => query.values[index].type);
  const storages = types.map((type) => type.storage);
  switch (aggregate.kind) {
    case 'kept_inputs':
      return new KeptInputs(aggregate.kept ?? { sql: '', columns: [], isOrdered: false, isDistinct: false });
    case 'covar_pop':
      return new Covariance();
    case 'bit_and':
    case 'bit_or':
    case 'bit_xor':
    case 'product':
      return new Fold(aggregate.kind, storages[0]);
    case 'count':
      return new Count();
    case 'count_distinct':
      return new DistinctCount(storages[0]);
    case 'sum':
    case 'avg':
      return storages[0] === 'float64' ? new DoubleSum(aggregate.kind === 'avg') : new ExactSum(aggregate, types[0]);
    case 'top_rows':
      return new TopRows(storages, query.grouping?.topRows ?? { limit: 1, keepsTies: false, order: [] });
    case 'clamped_sum':
      return new ClampedSum(aggregate);
    case 'approx_top_k':
      return new TopValues(Number(aggregate.parameter), types[0]);
    case 'approx_quantile':
      return new Quantiles(aggregate.parameter ?? [], types[0], aggregate.type);
    case 'min':
    case 'arg_min':
      return createExtreme(storages, -1);
    case 'max':
    case 'arg_max':
      return createExtreme(storages, 1);
    case 'stddev_samp':
    case 'stddev_pop':
    case 'var_samp':
    case 'var_pop':
      return new Moments(aggregate.kind);
    case 'approx_count_distinct':
    case 'hll_sketch':
      return new DistinctSketches(aggregate.kind === 'approx_count_distinct', hasOneGroup);
  }
}
