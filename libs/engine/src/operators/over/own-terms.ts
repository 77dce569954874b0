// The common window functions, computed without DuckDB. Sums are in doubles, so a slice in which one might not be exact
// is declined. DuckDB then computes it, from the same history.

import type { Vector, VectorBuilder } from '@tidemark/formats';
import { takeVector } from '@tidemark/formats';
import type { DuckConnection, OverKernel, OverPlan, TieBreaker } from '@tidemark/sql';
import { isValueError } from '@tidemark/sql';
import type { KeyedRows } from '../../state/rows/keyed-rows.ts';
import { compareValues } from '../../state/rows/row-keys.ts';
import { NO_ROW, type TimedRows } from '../../state/rows/timed-rows.ts';
import { Lineup } from './lineup.ts';
import type { ComputedSlice, Reach } from './reach.ts';
import { type Frames, slideBest, slideCounts, slideSums } from './sliding.ts';
import { joinSources, readNumbers, requireValues, staysBelow, writeNumbers } from './term-values.ts';

/** What one term is computed from. */
interface TermInput {
  lineup: Lineup;
  frames: Frames;
  /** For each frame, its row in the slice. */
  rows: Int32Array;
  /** By place: it passes the filter and, where NULLs are skipped, has a value. */
  isPresent: Uint8Array;
  earlier?: Vector;
  added?: Vector;
}

export class OwnTerms {
  private constructor(
    private readonly plan: OverPlan,
    private readonly kernels: readonly OverKernel[],
    private readonly ties: readonly TieBreaker[],
    /** For each term, one row with its value for an empty frame, unless that is NULL. */
    private readonly defaults: readonly (Vector | undefined)[],
  ) {}

  /** Undefined if any of the functions needs DuckDB. */
  static async prepare(plan: OverPlan, connection: DuckConnection): Promise<OwnTerms | undefined> {
    if (!plan.compiled) return undefined;
    const { kernels, ties } = plan.compiled;
    const defaults: (Vector | undefined)[] = [];
    try {
      for (const [index, { defaultSql }] of kernels.entries())
        defaults.push(defaultSql ? (await connection.read(defaultSql, [plan.results[index]])).vectors[0] : undefined);
    } catch (error) {
      if (isValueError(error)) return undefined;
      throw error;
    }
    return new OwnTerms(plan, kernels, ties, defaults);
  }

  compute(slice: TimedRows, history: KeyedRows, reach: Reach): ComputedSlice | undefined {
    const { plan, kernels } = this;
    const { frame, times } = slice;
    if (!Number.isSafeInteger(times[0]) || !Number.isSafeInteger(times[times.length - 1])) return undefined;
    const lineup = new Lineup(slice, history.times, reach, this.ties);
    const rows = lineup.listNewRows();
    const held = history.frame.vectors.slice(plan.keys[0].length);
    const taken: Vector[] = [];
    const takeHeld = (index: number): Vector => {
      taken[index] ??= takeVector(held[index], reach.rows);
      return taken[index];
    };
    const results: Vector[] = [];
    for (const [index, kernel] of kernels.entries()) {
      const { operand, filter, start, end, skipsNulls } = kernel;
      const seeds = start.unit === 'seed' ? takeHeld(plan.operands.length + plan.running.indexOf(index)) : undefined;
      const findEarlier = (column: number): Vector => takeHeld(plan.operands.indexOf(column));
      const earlier = seeds ?? (operand === undefined ? undefined : findEarlier(operand));
      const added = operand === undefined ? undefined : frame.vectors[operand];
      const isPresent = new Uint8Array(lineup.sources.length).fill(1);
      if (skipsNulls) requireValues(isPresent, lineup, { earlier, added }, 'any');
      if (filter !== undefined)
        requireValues(
          isPresent,
          lineup,
          { earlier: seeds ? undefined : findEarlier(filter), added: frame.vectors[filter] },
          'true',
        );
      const frames = { starts: lineup.findEdges(start, 'start'), ends: lineup.findEdges(end, 'end') };
      const result = this.computeTerm(index, { lineup, frames, rows, isPresent, earlier, added });
      if (!result) return undefined;
      results.push(result);
    }
    return { results, order: lineup.isReordered ? lineup.listOrder(reach.partitionOfNew) : undefined };
  }

  private computeTerm(index: number, input: TermInput): Vector | undefined {
    const { type, start, operand } = this.kernels[index];
    const { storage } = this.plan.results[index].type;
    const { lineup, frames, rows, isPresent, earlier, added } = input;
    if (type === 'count') {
      if (start.unit !== 'seed') return writeNumbers(storage, rows, slideCounts(isPresent, frames));
      return writeNumbers(storage, rows, slideSums(readNumbers(isPresent, lineup, { earlier }), frames));
    }
    if (operand === undefined || !earlier || !added) return undefined;
    if (type !== 'sum' && type !== 'avg')
      return pickValues(type, input, joinSources(earlier, added, lineup), this.defaults[index]);
    const numbers = readNumbers(isPresent, lineup, input);
    if (!staysBelow(numbers, lineup, added.storage === 'float64' ? Number.MAX_VALUE : Number.MAX_SAFE_INTEGER))
      return undefined;
    const [sums, counts] = [slideSums(numbers, frames), slideCounts(isPresent, frames)];
    if (type === 'avg') {
      const unit = 10 ** this.plan.inputs[0].columns[operand].type.scale;
      for (let frame = 0; frame < sums.length; frame++) sums[frame] /= counts[frame] * unit;
    }
    return writeNumbers(storage, rows, sums, counts);
  }
}

/** For the functions whose result is one of the frame's values. */
function pickValues(
  type: 'min' | 'max' | 'first' | 'last',
  { lineup: { sources }, frames, rows, isPresent }: TermInput,
  values: VectorBuilder,
  fallback: Vector | undefined,
): Vector {
  const sign = type === 'min' ? -1 : 1;
  const beats =
    type === 'first' || type === 'last'
      ? (): boolean => type === 'last'
      : (later: number, earlier: number): boolean =>
          sign * compareValues(values, sources[later], values, sources[earlier]) > 0;
  const best = slideBest(isPresent, frames, beats);
  if (fallback) values.appendFrom(fallback, 0);
  else values.appendNull();
  const picked = new Int32Array(rows.length);
  for (let frame = 0; frame < rows.length; frame++)
    picked[rows[frame]] = best[frame] === NO_ROW ? sources.length : sources[best[frame]];
  return takeVector(values, picked);
}
