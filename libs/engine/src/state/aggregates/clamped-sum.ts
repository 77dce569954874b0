import type { Frame, Storage, Vector } from '@tidemark/formats';
import { integerAt } from '@tidemark/formats';
import type { AggregatePlan } from '@tidemark/sql';
import type { Accumulator } from '../accumulator.ts';
import { vectorOver } from '../accumulator.ts';
import { Count } from './counts.ts';
import { withinRange } from './sums.ts';

type Amount = number | bigint;

/** Exact for integers: in a double while that is safe, and in a bigint beyond. */
function addExactly(a: Amount, b: Amount): Amount {
  const sum = typeof a === 'number' && typeof b === 'number' ? a + b : Number.NaN;
  return Number.isSafeInteger(sum) ? sum : BigInt(a) + BigInt(b);
}

/**
 * A sum that is held at zero. A run of events takes any total x to max(x + sum, held), where `sum` is their plain sum
 * and `held` their clamped sum from zero, so two numbers are enough to merge runs in their order.
 */
export class ClampedSum implements Accumulator {
  private readonly count = new Count();
  private readonly sums: Amount[] = [];
  private readonly held: Amount[] = [];
  private readonly storage: Storage;
  private readonly plus: (a: Amount, b: Amount) => Amount;

  constructor(private readonly plan: AggregatePlan) {
    this.storage = plan.type.storage;
    this.plus = this.storage === 'float64' ? (a, b) => Number(a) + Number(b) : addExactly;
  }

  grow(groupCount: number): void {
    this.count.grow(groupCount);
    while (this.sums.length < groupCount) this.sums.push(0);
    while (this.held.length < groupCount) this.held.push(0);
  }

  add(args: readonly Vector[], rows: Int32Array, groups: Int32Array): void {
    this.count.add(args, rows, groups);
    const [values] = args;
    for (let index = 0; index < rows.length; index++)
      if (values.nulls[rows[index]] === 0) this.follow(groups[index], amountAt(values, rows[index]), 0);
  }

  partial(groups: Int32Array): Frame {
    const amounts = [this.sums, this.held].map((all) =>
      vectorOver(groups, this.storage, (group) => this.checked(all[group])),
    );
    return { rowCount: groups.length, vectors: [this.count.result(groups), ...amounts] };
  }

  absorb(partial: Frame, groups: Int32Array): void {
    this.count.absorb(partial, groups);
    const [, sums, held] = partial.vectors;
    for (let index = 0; index < groups.length; index++)
      this.follow(groups[index], amountAt(sums, index), amountAt(held, index));
  }

  result(groups: Int32Array): Vector {
    return vectorOver(groups, this.storage, (group) =>
      this.count.counts[group] === 0 ? null : this.checked(this.held[group]),
    );
  }

  private follow(group: number, sum: Amount, held: Amount): void {
    const carried = this.plus(this.held[group], sum);
    this.sums[group] = this.plus(this.sums[group], sum);
    // Written so that NaN stays, as it does in a sum.
    this.held[group] = carried < held || Number.isNaN(held) ? held : carried;
  }

  private checked(amount: Amount): Amount {
    return this.storage === 'float64' ? amount : withinRange(amount, this.plan);
  }
}

function amountAt(vector: Vector, row: number): Amount {
  return vector.storage === 'float64' ? vector.doubles[row] : integerAt(vector, row);
}
