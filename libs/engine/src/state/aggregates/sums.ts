import { RunError } from '@tidemark/common';
import {
  type ColumnType,
  type Frame,
  int64AsNumber,
  integerAt,
  type Vector,
  VectorBuilder,
  withRoom,
} from '@tidemark/formats';
import type { AggregatePlan } from '@tidemark/sql';
import { type Accumulator, integersOver, vectorOver } from '../accumulator.ts';
import { Count } from './counts.ts';

/** Two numbers within this add exactly in a double. */
const MAX_ADDEND = 2 ** 52;
const WIDE_BITS = 128;

export function withinRange(total: number | bigint, { sql, type }: AggregatePlan): number | bigint {
  if (typeof total === 'number') return total;
  const limit = type.kind === 'decimal' ? 10n ** 38n : 2n ** 127n;
  if (total < limit && total > -limit) return total;
  throw new RunError(
    `${sql} is too large for ${type.sql}.`,
    'Sum it as a DOUBLE, and run with --reset for this query.',
  );
}

/** sum and avg of doubles. */
export class DoubleSum implements Accumulator {
  private readonly count = new Count();
  private sums = new Float64Array(0);

  constructor(private readonly isAverage: boolean) {}

  grow(groupCount: number): void {
    this.count.grow(groupCount);
    this.sums = withRoom(this.sums, groupCount);
  }

  add(args: readonly Vector[], rows: Int32Array, groups: Int32Array): void {
    this.count.add(args, rows, groups);
    const { nulls, doubles } = args[0];
    for (let index = 0; index < rows.length; index++)
      if (nulls[rows[index]] === 0) this.sums[groups[index]] += doubles[rows[index]];
  }

  partial(groups: Int32Array): Frame {
    return {
      rowCount: groups.length,
      vectors: [this.count.result(groups), vectorOver(groups, 'float64', (group) => this.sums[group])],
    };
  }

  absorb(partial: Frame, groups: Int32Array): void {
    this.count.absorb(partial, groups);
    for (let index = 0; index < groups.length; index++) this.sums[groups[index]] += partial.vectors[1].doubles[index];
  }

  result(groups: Int32Array): Vector {
    const { counts } = this.count;
    return vectorOver(groups, 'float64', (group) =>
      counts[group] === 0 ? null : this.sums[group] / (this.isAverage ? counts[group] : 1),
    );
  }
}

/** sum and avg of integers and decimals: in a double while that is exact, with the excess in a bigint. */
export class ExactSum implements Accumulator {
  private readonly count = new Count();
  private sums = new Float64Array(0);
  private readonly excess = new Map<number, bigint>();

  constructor(
    private readonly plan: AggregatePlan,
    private readonly argument: ColumnType,
  ) {}

  grow(groupCount: number): void {
    this.count.grow(groupCount);
    this.sums = withRoom(this.sums, groupCount);
  }

  add(args: readonly Vector[], rows: Int32Array, groups: Int32Array): void {
    this.count.add(args, rows, groups);
    const [values] = args;
    const isNarrow = values.storage === 'int64';
    for (let index = 0; index < rows.length; index++) {
      const row = rows[index];
      if (values.nulls[row] !== 0) continue;
      const value = isNarrow ? int64AsNumber(values.words, row) : Number.NaN;
      const sum = this.sums[groups[index]] + value;
      if (Math.abs(value) <= MAX_ADDEND && Math.abs(sum) <= MAX_ADDEND) this.sums[groups[index]] = sum;
      else this.addExactly(groups[index], integerAt(values, row));
    }
  }

  /** A running sum may pass 128 bits and come back, so the partial keeps the bits above in a third column. */
  partial(groups: Int32Array): Frame {
    const totals = integersOver(groups, 'int128', this.sums);
    const overflows = new VectorBuilder('int64', groups.length);
    for (let index = 0; this.excess.size > 0 && index < groups.length; index++) {
      const total = this.total(groups[index]);
      if (typeof total === 'number') continue;
      totals.length = overflows.length = index;
      totals.appendInteger(total);
      overflows.appendInteger((total - BigInt.asIntN(WIDE_BITS, total)) >> BigInt(WIDE_BITS));
    }
    return { rowCount: groups.length, vectors: [this.count.result(groups), totals, overflows] };
  }

  absorb(partial: Frame, groups: Int32Array): void {
    this.count.absorb(partial, groups);
    const [, totals, overflows] = partial.vectors;
    for (let index = 0; index < groups.length; index++) {
      this.addExactly(groups[index], integerAt(totals, index));
      if ((overflows.words[index * 2] | overflows.words[index * 2 + 1]) !== 0)
        this.addExactly(groups[index], BigInt(integerAt(overflows, index)) << BigInt(WIDE_BITS));
    }
  }

  result(groups: Int32Array): Vector {
    const { counts } = this.count;
    const divisor = Number(`1e${this.argument.scale}`);
    return vectorOver(groups, this.plan.type.storage, (group) => {
      if (counts[group] === 0) return null;
      const total = this.total(group);
      return this.plan.kind === 'avg' ? Number(total) / (counts[group] * divisor) : withinRange(total, this.plan);
    });
  }

  private total(group: number): number | bigint {
    const excess = this.excess.size === 0 ? undefined : this.excess.get(group);
    return excess === undefined ? this.sums[group] : excess + BigInt(this.sums[group]);
  }

  private addExactly(group: number, value: number | bigint): void {
    if (
      typeof value === 'number' &&
      Math.abs(value) <= MAX_ADDEND &&
      Math.abs(this.sums[group] + value) <= MAX_ADDEND
    ) {
      this.sums[group] += value;
      return;
    }
    this.excess.set(group, BigInt(this.total(group)) + BigInt(value));
    this.sums[group] = 0;
  }
}
