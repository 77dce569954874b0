// The common window functions, computed without DuckDB. Sums are in doubles, so a slice in which one might not be exact
// is declined. DuckDB then computes it, from the same history.

import type { Storage, Vector } from '@tidemark/formats';
import { takeVector } from '@tidemark/formats';
import type { DuckConnection, FrameBound, OverKernel, OverPlan, TieBreaker } from '@tidemark/sql';
import { isValueError } from '@tidemark/sql';
import type { KeyedRows } from '../../state/rows/keyed-rows.ts';
import { compareValues } from '../../state/rows/row-keys.ts';
import { NO_ROW, type TimedRows } from '../../state/rows/timed-rows.ts';
import type { Arena } from './arena.ts';
import { Lineup } from './lineup.ts';
import type { ComputedSlice, Reach } from './reach.ts';
import { type Frames, slideBest, slideCounts, slideSums } from './sliding.ts';
import { joinSources, readNumbers, type SplitColumn, skipFalse, skipNulls, writeNumbers } from './term-values.ts';

/** What one term is computed from. */
interface TermInput {
  lineup: Lineup;
  frames: Frames;
  /** By place: it passes the filter and, where NULLs are skipped, has a value. */
  isPresent: Uint8Array;
  /** Of a running term, the earlier values are its own results. */
  values: SplitColumn;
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

  compute(slice: TimedRows, history: KeyedRows, reach: Reach, arena: Arena): ComputedSlice | undefined {
    const { plan, kernels } = this;
    const { frame, times } = slice;
    if (!Number.isSafeInteger(times[0]) || !Number.isSafeInteger(times[times.length - 1])) return undefined;
    const lineup = new Lineup(slice, reach, this.ties, arena);
    const takeHeld = once((index: number) => history.takeColumn(plan.keys[0].length + index, reach.rows));
    const findStarts = once((bound: FrameBound) => lineup.findEdges(bound, 'start'));
    const findEnds = once((bound: FrameBound) => lineup.findEdges(bound, 'end'));
    const results: Vector[] = [];
    for (const [index, { operand, filter, start, end, skipsNulls }] of kernels.entries()) {
      const isRunning = start.unit === 'seed';
      const split = (column: number | undefined): SplitColumn =>
        column === undefined
          ? {}
          : { earlier: isRunning ? undefined : takeHeld(plan.operands.indexOf(column)), added: frame.vectors[column] };
      const values = split(operand);
      if (isRunning) values.earlier = takeHeld(plan.operands.length + plan.running.indexOf(index));
      const isPresent = arena.takeBytes(lineup.sources.length).fill(1);
      if (skipsNulls) skipNulls(isPresent, lineup, values);
      skipFalse(isPresent, lineup, split(filter));
      const result = this.computeTerm(index, {
        lineup,
        frames: { starts: findStarts(start), ends: findEnds(end) },
        isPresent,
        values,
      });
      if (!result) return undefined;
      results.push(result);
    }
    return { results, order: lineup.isReordered ? lineup.listOrder() : undefined };
  }

  private computeTerm(index: number, input: TermInput): Vector | undefined {
    const { type, start, operand } = this.kernels[index];
    const { storage } = this.plan.results[index].type;
    const { lineup, frames, isPresent, values } = input;
    const { newRows, arena } = lineup;
    if (type !== 'count' && type !== 'sum' && type !== 'avg')
      return pickValues(type, storage, input, this.defaults[index]);
    if (type === 'count' && start.unit !== 'seed')
      return writeNumbers(storage, newRows, slideCounts(isPresent, frames, arena));
    const numbers = readNumbers(isPresent, lineup, type === 'count' ? { earlier: values.earlier } : values);
    if (!numbers) return undefined;
    const sums = slideSums(numbers, frames, arena);
    if (type === 'count') return writeNumbers(storage, newRows, sums);
    const counts = slideCounts(isPresent, frames, arena);
    if (type === 'avg' && operand !== undefined) {
      const unit = 10 ** this.plan.inputs[0].columns[operand].type.scale;
      for (let frame = 0; frame < sums.length; frame++) sums[frame] /= counts[frame] * unit;
    }
    return writeNumbers(storage, newRows, sums, counts);
  }
}

/** Terms often share an operand or an edge of their frames. */
function once<Key, Value>(compute: (key: Key) => Value): (key: Key) => Value {
  const known = new Map<string, Value>();
  return (key) => {
    const value = known.get(JSON.stringify(key)) ?? compute(key);
    known.set(JSON.stringify(key), value);
    return value;
  };
}

/** For the functions whose result is one of the frame's values. */
function pickValues(
  type: 'min' | 'max' | 'first' | 'last',
  storage: Storage,
  { lineup, frames, isPresent, values: column }: TermInput,
  fallback: Vector | undefined,
): Vector {
  const { sources, newRows: rows, arena } = lineup;
  const values = joinSources(storage, column, lineup);
  const sign = type === 'min' ? -1 : 1;
  const beats =
    type === 'first' || type === 'last'
      ? (): boolean => type === 'last'
      : (later: number, earlier: number): boolean =>
          sign * compareValues(values, sources[later], values, sources[earlier]) > 0;
  const best = slideBest(isPresent, frames, beats, arena);
  if (fallback) values.appendFrom(fallback, 0);
  else values.appendNull();
  const picked = arena.takeIntegers(rows.length);
  for (let frame = 0; frame < rows.length; frame++)
    picked[rows[frame]] = best[frame] === NO_ROW ? sources.length : sources[best[frame]];
  return takeVector(values, picked);
}
