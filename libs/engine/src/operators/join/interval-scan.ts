import { PREFETCHED_ROWS, type Vector } from '@tidemark/formats';
import type { JoinPlan } from '@tidemark/sql';
import type { HashedRows } from '../../state/rows/hashed-rows.ts';
import { NO_KEY } from '../../state/rows/hashed-rows.ts';
import { isSameKey, pickColumns } from '../../state/rows/row-keys.ts';
import { NO_ROW } from '../../state/rows/timed-rows.ts';
import type { Pairs } from './pairs.ts';
import { PAIRS_PER_TRIAL } from './pairs.ts';

function findNextTime({ linkedCount, rowCount, times }: HashedRows): number {
  return linkedCount < rowCount ? times[linkedCount] : Number.POSITIVE_INFINITY;
}

/** Brings into the cache what the next rows of a side will read, from the row `fetched` on. Returns where it stopped. */
function prefetchChains(own: HashedRows, other: HashedRows, fetched: number): number {
  const end = Math.min(own.rowCount, own.linkedCount + PREFETCHED_ROWS);
  const hashes = own.hashes.subarray(Math.max(fetched, own.linkedCount), end);
  own.prefetchBuckets(hashes);
  other.prefetchChains(hashes);
  return end;
}

/** Goes through both sides' unlinked rows in the order of time. Each looks back on the other side, and is then linked. */
export class IntervalScan {
  private readonly leftKeys: Vector[];
  private readonly rightKeys: Vector[];
  private readonly needsOne: boolean;
  private leftsFetched = 0;
  private rightsFetched = 0;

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
    while (lefts.linkedCount + rights.linkedCount < leftEnd + rightEnd && trial.length < PAIRS_PER_TRIAL) {
      this.leftsFetched = prefetchChains(lefts, rights, this.leftsFetched);
      this.rightsFetched = prefetchChains(rights, lefts, this.rightsFetched);
      this.mergeSome(trial);
    }
    return Math.min(findNextTime(lefts), findNextTime(rights));
  }

  private mergeSome(trial: Pairs): void {
    const { lefts, rights } = this;
    const { times: leftTimes, rowCount: leftEnd } = lefts;
    const { times: rightTimes, rowCount: rightEnd } = rights;
    let left = lefts.linkedCount;
    let right = rights.linkedCount;
    const end = Math.min(leftEnd + rightEnd, left + right + PREFETCHED_ROWS);
    while (left + right < end && trial.length < PAIRS_PER_TRIAL) {
      // Rows are linked only when the other side is about to look, so a long stretch of one side is linked in one loop.
      if (right === rightEnd || (left < leftEnd && leftTimes[left] <= rightTimes[right])) {
        if (rights.linkedCount < right) rights.linkBefore(right);
        this.matchLeft(left, leftTimes[left++], trial);
      } else {
        if (lefts.linkedCount < left) lefts.linkBefore(left);
        this.matchRight(right, rightTimes[right++], trial);
      }
    }
    lefts.linkBefore(left);
    rights.linkBefore(right);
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
