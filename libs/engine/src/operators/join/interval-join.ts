// Rows wait for the watermark, and then pass in the order of time. Each looks back along its key's chain on the other
// side, so every pair is found once, at its later row's time. A window join is the case in which the gap is zero.
//
// Only the inputs are stored. A restart joins them again in silence, which finds out again which rows have had a match.

import { rowsWhere, storagesOf } from '@tidemark/formats';
import type { JoinPlan } from '@tidemark/sql';
import { keepsUnmatchedLeft, keepsUnmatchedRight } from '@tidemark/sql';
import { checkStateSize } from '../../limits.ts';
import { KeyedRows, NO_ROW } from '../../state/rows/keyed-rows.ts';
import { PendingRows } from '../../state/rows/pending-rows.ts';
import { cutAtTimes, findFirstAt, rowRange, takeTimes } from '../../state/rows/timed-rows.ts';
import { batchMadeRows, traceRelease } from '../made-rows.ts';
import type { Batch, Operator, OperatorChanges, OperatorContext } from '../operator.ts';
import { compactRows } from '../operator.ts';
import { PAIRS_PER_TRIAL, PairJoiner, Pairs, pickKeys } from './pairs.ts';

interface Side {
  pending: PendingRows;
  rows: KeyedRows;
  /** How long after its time a row can still find a match. */
  reachMicros: number;
  keepsUnmatched: boolean;
}

/** A side's newly released rows, from `next` on, and the number of each one's key on the other side. */
interface Cursor {
  first: number;
  next: number;
  otherKeys: Int32Array;
}

export class IntervalJoin implements Operator {
  private readonly sides: Side[];
  private readonly joiner: PairJoiner;
  private readonly matches = new Pairs();
  private isReplay = false;

  constructor(
    private readonly plan: JoinPlan,
    private readonly context: OperatorContext,
  ) {
    const { inputs, keys, kind, minGapMicros, maxGapMicros } = plan;
    this.joiner = new PairJoiner(plan, context);
    this.sides = inputs.map(({ columns }, port) => ({
      pending: new PendingRows(plan, port),
      rows: new KeyedRows(storagesOf(columns), keys[port]),
      reachMicros: Math.max(0, port === 0 ? maxGapMicros : -minGapMicros),
      keepsUnmatched: port === 0 ? keepsUnmatchedLeft(kind) : keepsUnmatchedRight(kind),
    }));
  }

  get stateBytes(): number {
    return this.sides.reduce(
      (size, { pending, rows }) => size + Math.max(pending.storedBytes, pending.sizeBytes + rows.sizeBytes),
      0,
    );
  }

  async restore(): Promise<void> {
    const { changelogs, watermarkMicros } = this.context;
    for (const { pending } of this.sides) pending.restore(changelogs);
    this.isReplay = true;
    if (watermarkMicros !== null) await this.advance(watermarkMicros);
    this.isReplay = false;
  }

  async push(batch: Batch, port: number): Promise<void> {
    this.sides[port].pending.add(compactRows(batch));
    checkStateSize(this.plan, this, () => this.sweep(this.context.watermarkMicros ?? Number.NEGATIVE_INFINITY, 'now'));
  }

  async advance(watermarkMicros: number): Promise<void> {
    const released = this.sides.map(({ pending }) => pending.takeBefore(watermarkMicros));
    const firsts = this.sides.map(({ rows }) => rows.rowCount);
    for (const [port, { rows }] of this.sides.entries()) rows.append(released[port]);
    const [left, right] = released.map(({ frame }, port): Cursor => {
      const otherKeys = this.sides[1 - port].rows.findKeys(pickKeys(this.plan, port, frame), frame.rowCount);
      return { first: firsts[port], next: firsts[port], otherKeys };
    });
    const trial = new Pairs();
    for (let nextMicros = Number.NEGATIVE_INFINITY; nextMicros < Number.POSITIVE_INFINITY; ) {
      nextMicros = this.scan(left, right, trial);
      await this.keepMatches(trial);
      await this.emitMatches(nextMicros);
    }
    for (const port of [0, 1]) await this.emitUnmatched(port, watermarkMicros);
    this.sweep(watermarkMicros);
  }

  takeChanges(): OperatorChanges {
    const watermarkMicros = this.context.watermarkMicros ?? Number.NEGATIVE_INFINITY;
    const [left, right] = this.sides;
    // To know again whether a row has had a match, the rows that it may have matched must outlast it.
    const keptMicros = ({ reachMicros }: Side): number =>
      this.plan.kind === 'inner' ? reachMicros : left.reachMicros + right.reachMicros;
    return { changelogs: this.sides.flatMap((side) => side.pending.takeChanges(watermarkMicros - keptMicros(side))) };
  }

  /** Links rows and gathers their pairs until there are enough for a trial. Returns the time of the next row. */
  private scan(left: Cursor, right: Cursor, trial: Pairs): number {
    const { minGapMicros, maxGapMicros, kind, conditions } = this.plan;
    const [lefts, rights] = this.sides.map(({ rows }) => rows);
    const [leftEnd, rightEnd] = [lefts.rowCount, rights.rowCount];
    const needsOne = (kind === 'semi' || kind === 'anti') && conditions.length === 0;
    const needsNone = this.isReplay && kind === 'inner';
    for (;;) {
      const leftMicros = left.next < leftEnd ? lefts.times[left.next] : Number.POSITIVE_INFINITY;
      const rightMicros = right.next < rightEnd ? rights.times[right.next] : Number.POSITIVE_INFINITY;
      const micros = Math.min(leftMicros, rightMicros);
      if (micros === Number.POSITIVE_INFINITY || trial.length >= PAIRS_PER_TRIAL) return micros;
      if (leftMicros <= rightMicros) {
        const key = needsNone ? -1 : left.otherKeys[left.next - left.first];
        for (let row = key < 0 ? NO_ROW : rights.latest[key]; row !== NO_ROW; row = rights.earlier[row]) {
          const gap = rights.times[row] - micros;
          if (gap < minGapMicros) break;
          if (gap > maxGapMicros) continue;
          trial.add(left.next, row);
          if (needsOne) break;
        }
        lefts.link(left.next++);
      } else {
        const key = needsNone ? -1 : right.otherKeys[right.next - right.first];
        for (let row = key < 0 ? NO_ROW : lefts.latest[key]; row !== NO_ROW; row = lefts.earlier[row]) {
          const gap = micros - lefts.times[row];
          if (gap > maxGapMicros) break;
          if (gap >= minGapMicros) trial.add(row, right.next);
        }
        rights.link(right.next++);
      }
    }
  }

  private async keepMatches(trial: Pairs): Promise<void> {
    const { kind } = this.plan;
    const [left, right] = this.sides.map(({ rows }) => rows);
    const { lefts, rights } = trial;
    const passed = await this.joiner.test(left.frame, right.frame, trial, this.isReplay);
    const isEmitted = kind !== 'anti' && !this.isReplay;
    for (let index = 0; index < passed.length; index++) {
      const pair = passed[index];
      if (isEmitted && !(kind === 'semi' && left.isMatched[lefts[pair]])) this.matches.add(lefts[pair], rights[pair]);
      left.isMatched[lefts[pair]] = right.isMatched[rights[pair]] = 1;
    }
    trial.length = 0;
  }

  /** More matches may follow at `nextMicros`, so those of that time wait for them. */
  private async emitMatches(nextMicros: number): Promise<void> {
    const [left, right] = this.sides.map(({ rows }) => rows);
    const { lefts, rights } = this.matches;
    const releaseOf = (pair: number): number => Math.max(left.times[lefts[pair]], right.times[rights[pair]]);
    if (lefts.length === 0 || releaseOf(0) >= nextMicros) return;
    const released = new Float64Array(lefts.length);
    for (let pair = 0; pair < released.length; pair++) released[pair] = releaseOf(pair);
    const count = findFirstAt(released, nextMicros);
    await this.emit(this.matches.shift(count), 'matched', released.subarray(0, count));
  }

  private async emitUnmatched(port: number, watermarkMicros: number): Promise<void> {
    const { rows, reachMicros, keepsUnmatched } = this.sides[port];
    if (!keepsUnmatched) return;
    const end = findFirstAt(rows.times, watermarkMicros - reachMicros, rows.doneCount, rows.rowCount);
    const unmatched = rowsWhere(rowRange(rows.doneCount, end), (row) => rows.isMatched[row] === 0);
    rows.doneCount = end;
    if (this.isReplay) return;
    const times = takeTimes(rows.times, unmatched);
    for (const [from, to] of cutAtTimes(times)) {
      const [own, none] = [unmatched.subarray(from, to), new Int32Array(to - from).fill(NO_ROW)];
      await this.emit(
        port === 0 ? { lefts: own, rights: none } : { lefts: none, rights: own },
        `unmatched${port}`,
        times.subarray(from, to),
      );
    }
  }

  private emit(pairs: Pick<Pairs, 'lefts' | 'rights'>, kind: string, releasedMicros: Float64Array): Promise<void> {
    const { plan, context } = this;
    const joined = this.joiner.join(this.sides[0].rows, this.sides[1].rows, pairs);
    return context.emit(
      batchMadeRows(joined, plan.columns, traceRelease(`${plan.id}/${kind}`, context, releasedMicros), context),
    );
  }

  private sweep(watermarkMicros: number, when?: 'now'): void {
    for (const { rows, reachMicros } of this.sides) rows.sweep(watermarkMicros, { micros: reachMicros, rows: 0 }, when);
  }
}
