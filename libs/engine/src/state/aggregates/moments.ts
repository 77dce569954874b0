import { type Frame, type Vector, withRoom } from '@tidemark/formats';
import type { AggregateKind } from '@tidemark/sql';
import { type Accumulator, vectorOver } from '../accumulator.ts';

/** Variance and standard deviation, from a running mean, which keeps its precision when values are large and close. */
export class Moments implements Accumulator {
  private counts = new Float64Array(0);
  private means = new Float64Array(0);
  /** Sums of squared distances from the mean. */
  private squares = new Float64Array(0);

  constructor(private readonly kind: AggregateKind) {}

  grow(groupCount: number): void {
    this.counts = withRoom(this.counts, groupCount);
    this.means = withRoom(this.means, groupCount);
    this.squares = withRoom(this.squares, groupCount);
  }

  add([{ nulls, doubles }]: readonly Vector[], rows: Int32Array, groups: Int32Array): void {
    for (let index = 0; index < rows.length; index++)
      if (nulls[rows[index]] === 0) this.merge(groups[index], 1, doubles[rows[index]], 0);
  }

  partial(groups: Int32Array): Frame {
    const vectors = [this.counts, this.means, this.squares].map((values) =>
      vectorOver(groups, 'float64', (group) => values[group]),
    );
    return { rowCount: groups.length, vectors };
  }

  absorb({ vectors: [counts, means, squares] }: Frame, groups: Int32Array): void {
    for (let index = 0; index < groups.length; index++) {
      if (counts.doubles[index] > 0)
        this.merge(groups[index], counts.doubles[index], means.doubles[index], squares.doubles[index]);
    }
  }

  result(groups: Int32Array): Vector {
    const lostDegrees = this.kind.endsWith('_samp') ? 1 : 0;
    const isDeviation = this.kind.startsWith('stddev');
    return vectorOver(groups, 'float64', (group) => {
      if (this.counts[group] <= lostDegrees) return null;
      const variance = this.squares[group] / (this.counts[group] - lostDegrees);
      return isDeviation ? Math.sqrt(variance) : variance;
    });
  }

  private merge(group: number, count: number, mean: number, squares: number): void {
    const before = this.counts[group];
    const distance = mean - this.means[group];
    const share = count / (before + count);
    this.counts[group] = before + count;
    this.means[group] += distance * share;
    this.squares[group] += squares + distance * (distance * before * share);
  }
}
