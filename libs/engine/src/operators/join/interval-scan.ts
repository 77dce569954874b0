import type { Vector } from '@tidemark/formats';
import type { JoinPlan } from '@tidemark/sql';
import type { HashedRows } from '../../state/rows/hashed-rows.ts';
import { NO_KEY } from '../../state/rows/hashed-rows.ts';
import { isSameKey, pickColumns } from '../../state/rows/row-keys.ts';
import { NO_ROW } from '../../state/rows/timed-rows.ts';
import type { Pairs } from './pairs.ts';
import { PAIRS_PER_TRIAL } from './pairs.ts';

/** Goes through both sides' unlinked rows in the order of time. Each looks back on the other side, and is then linked. */
export class IntervalScan {
  private readonly leftKeys: Vector[];
  private readonly rightKeys: Vector[];
  private readonly needsOne: boolean;

  constructor(
    private readonly plan: JoinPlan,
    private readonly lefts: HashedRows,
    private readonly rights: HashedRows,
  ) {
    this.leftKeys = pickColumns(lefts.frame, plan.keys[0]);
    this.rightKeys = pickColumns(rights.frame, plan.keys[1]);
    this.needsOne = (plan.kind === 'semi' || plan.kind === 'anti') && plan.conditions.length === 0;
  }

  /** Gathers pairs until there are enough for a trial. Returns the time of the next row. */
  gather(trial: Pairs): number {
    const { lefts, rights } = this;
    const [leftEnd, rightEnd] = [lefts.rowCount, rights.rowCount];
    for (;;) {
      const left = lefts.linkedCount;
      const right = rights.linkedCount;
      const leftMicros = left < leftEnd ? lefts.times[left] : Number.POSITIVE_INFINITY;
      const rightMicros = right < rightEnd ? rights.times[right] : Number.POSITIVE_INFINITY;
      if (left + right === leftEnd + rightEnd || trial.length >= PAIRS_PER_TRIAL)
        return Math.min(leftMicros, rightMicros);
      if (leftMicros <= rightMicros) {
        this.matchLeft(left, leftMicros, trial);
        lefts.linkBefore(left + 1);
      } else {
        this.matchRight(right, rightMicros, trial);
        rights.linkBefore(right + 1);
      }
    }
  }

  private matchLeft(left: number, micros: number, trial: Pairs): void {
    const { latest, earlier, times, hashes } = this.rights;
    const hash = this.lefts.hashes[left];
    if (hash === NO_KEY) return;
    for (let row = latest[hash & (latest.length - 1)]; row !== NO_ROW; row = earlier[row]) {
      const gap = times[row] - micros;
      if (gap < this.plan.minGapMicros) return;
      if (hashes[row] !== hash || gap > this.plan.maxGapMicros || !isSameKey(this.leftKeys, left, this.rightKeys, row))
        continue;
      trial.add(left, row);
      if (this.needsOne) return;
    }
  }

  private matchRight(right: number, micros: number, trial: Pairs): void {
    const { latest, earlier, times, hashes } = this.lefts;
    const hash = this.rights.hashes[right];
    if (hash === NO_KEY) return;
    for (let row = latest[hash & (latest.length - 1)]; row !== NO_ROW; row = earlier[row]) {
      const gap = micros - times[row];
      if (gap > this.plan.maxGapMicros) return;
      if (hashes[row] === hash && gap >= this.plan.minGapMicros && isSameKey(this.leftKeys, row, this.rightKeys, right))
        trial.add(row, right);
    }
  }
}
