// Rows wait for the watermark, and then pass in the order of time. Each looks back along its key's chain on the other
// side, so every pair is found once, at its later row's time. A window join is the case in which the gap is zero.
//
// Only the inputs are stored. A restart joins them again in silence, which finds out again which rows have had a match.

import { FrameBuilder, storagesOf } from '@tidemark/formats';
import type { JoinPlan } from '@tidemark/sql';
import { checkStateSize } from '../../limits.ts';
import type { HashedRows } from '../../state/rows/hashed-rows.ts';
import { findFirstAt, NO_ROW, type TimedRows, takeTimes } from '../../state/rows/timed-rows.ts';
import { batchMadeRows, traceRelease } from '../made-rows.ts';
import type { Batch, Operator, OperatorChanges, OperatorContext } from '../operator.ts';
import { compactRows } from '../operator.ts';
import { IntervalScan } from './interval-scan.ts';
import { IntervalSide } from './interval-side.ts';
import { PairJoiner, type PairRows, Pairs } from './pairs.ts';
import { PartnerFilter } from './partner-filter.ts';

/** A side is sifted only if this many times more rows wait on it than on the other. */
const SIFTED_RATIO = 4;

export class IntervalJoin implements Operator {
  private readonly sides: IntervalSide[];
  private readonly joiner: PairJoiner;
  private readonly trial = new Pairs();
  private readonly matches = new Pairs();
  private isReplay = false;
  private releasedMicros = Number.NEGATIVE_INFINITY;
  /** The watermark for which a side was last sifted. */
  private siftedMicros = Number.NEGATIVE_INFINITY;

  constructor(
    private readonly plan: JoinPlan,
    private readonly context: OperatorContext,
  ) {
    this.joiner = new PairJoiner(plan, context);
    this.sides = [0, 1].map((port) => new IntervalSide(plan, port, context.spill));
  }

  get stateBytes(): number {
    return this.sides[0].sizeBytes + this.sides[1].sizeBytes;
  }

  async restore(): Promise<void> {
    const { changelogs, watermarkMicros } = this.context;
    for (const { pending } of this.sides) pending.restore(changelogs, Number.NEGATIVE_INFINITY);
    this.isReplay = true;
    for (let micros = Number.NEGATIVE_INFINITY; watermarkMicros !== null && micros < watermarkMicros; ) {
      micros = this.findStep(watermarkMicros);
      await this.advance(micros);
    }
    this.isReplay = false;
  }

  async push(batch: Batch, port: number): Promise<void> {
    const { sides, context } = this;
    sides[port].pending.add(compactRows(batch));
    checkStateSize(
      this.plan,
      () => (context.spill ? sides[0].memoryBytes + sides[1].memoryBytes : this.stateBytes),
      () => this.settle(context.watermarkMicros ?? Number.NEGATIVE_INFINITY, 'now'),
    );
  }

  findStep(watermarkMicros: number): number {
    if (this.releasedMicros >= this.siftedMicros) for (const port of [0, 1]) this.sift(port, watermarkMicros);
    return this.sides.reduce((micros, { pending }) => pending.queue.findSliceEnd(micros), watermarkMicros);
  }

  async advance(watermarkMicros: number): Promise<void> {
    const { sides } = this;
    this.releasedMicros = watermarkMicros;
    const released = sides.map((side) => side.release(watermarkMicros, this.measureKept(side)));
    const hashes = sides.map(({ rows }, port) => rows.hash(released[port]));
    const isJoined = !(this.isReplay && this.plan.kind === 'inner');
    const tables = isJoined ? sides.map(({ rows }, port) => rows.open(hashes[1 - port])) : [];
    for (const [port, table] of tables.entries()) table.append(released[port], hashes[port]);
    if (isJoined) await this.join(tables);
    for (const [port, { rows }] of sides.entries()) rows.add(released[port], hashes[port], tables[port]);
    for (const port of [0, 1]) await this.emitUnmatched(port, watermarkMicros);
    this.settle(watermarkMicros);
  }

  takeChanges(): OperatorChanges {
    const micros = this.context.watermarkMicros ?? Number.NEGATIVE_INFINITY;
    return { changelogs: this.sides.flatMap((side) => side.pending.takeChanges(micros - this.measureKept(side))) };
  }

  /** To know again whether a row has had a match, the rows that it may have matched must outlast it. */
  private measureKept({ reachMicros }: IntervalSide): number {
    return this.plan.kind === 'inner' ? reachMicros : this.sides[0].reachMicros + this.sides[1].reachMicros;
  }

  /** Drops waiting rows that can have no match. Only those are judged whose partners all wait too, and have all come. */
  private sift(port: number, watermarkMicros: number): void {
    const [own, other] = [this.sides[port], this.sides[1 - port]];
    const [queue, partners] = [own.pending.queue, other.pending.queue];
    const [fromMicros, toMicros] = [this.releasedMicros + other.reachMicros, watermarkMicros - own.reachMicros];
    const isWorthwhile = fromMicros < toMicros && queue.rowCount > SIFTED_RATIO * partners.rowCount;
    if (own.keepsUnmatched || !isWorthwhile || queue.findSliceEnd(toMicros) === toMicros) return;
    const filter = new PartnerFilter(this.plan, port, fromMicros, toMicros, partners.rowCount);
    for (const rows of partners.scan(watermarkMicros)) filter.addPartners(rows);
    queue.sift(toMicros, (rows) => filter.pick(rows));
    this.siftedMicros = watermarkMicros;
  }

  private async join([left, right]: readonly HashedRows[]): Promise<void> {
    const scan = new IntervalScan(this.plan, left, right);
    for (let nextMicros = Number.NEGATIVE_INFINITY; nextMicros < Number.POSITIVE_INFINITY; ) {
      nextMicros = scan.gather(this.trial);
      this.keepMatches(left, right, await this.joiner.test(left.frame, right.frame, this.trial, this.isReplay));
      await this.emitMatches(left, right, nextMicros);
    }
  }

  private keepMatches(left: HashedRows, right: HashedRows, passed: Int32Array): void {
    const { kind } = this.plan;
    const [leftFlags, rightFlags] = this.sides.map(({ flags }) => flags);
    const [leftNumbers, rightNumbers] = [left, right].map(
      ({ frame: { vectors } }) => vectors[vectors.length - 1].doubles,
    );
    const { lefts, rights } = this.trial;
    const isEmitted = kind !== 'anti' && !this.isReplay;
    for (let index = 0; index < passed.length; index++) {
      const pair = passed[index];
      const wasMatched = leftFlags?.mark(leftNumbers[lefts[pair]]);
      rightFlags?.mark(rightNumbers[rights[pair]]);
      if (isEmitted && !(wasMatched && kind === 'semi')) this.matches.add(lefts[pair], rights[pair]);
    }
    this.trial.length = 0;
  }

  /** More matches may follow at `nextMicros`, so those of that time wait for them. */
  private async emitMatches(left: TimedRows, right: TimedRows, nextMicros: number): Promise<void> {
    const { lefts, rights } = this.matches;
    const releaseOf = (pair: number): number => Math.max(left.times[lefts[pair]], right.times[rights[pair]]);
    if (lefts.length === 0 || releaseOf(0) >= nextMicros) return;
    const released = new Float64Array(lefts.length);
    for (let pair = 0; pair < released.length; pair++) released[pair] = releaseOf(pair);
    const count = findFirstAt(released, nextMicros);
    await this.emit(left, right, this.matches.shift(count), 'matched', released.subarray(0, count));
  }

  private async emitUnmatched(port: number, watermarkMicros: number): Promise<void> {
    const { open, flags, reachMicros, keepsUnmatched } = this.sides[port];
    const endMicros = watermarkMicros - reachMicros;
    for (let micros = Number.NEGATIVE_INFINITY; flags && micros < endMicros; ) {
      micros = open.findSliceEnd(endMicros);
      const closed = open.takeBefore(micros);
      const own = flags.takeUnmatched(closed.times.length);
      if (own.length === 0 || !keepsUnmatched || this.isReplay) continue;
      const other = {
        frame: new FrameBuilder(storagesOf(this.plan.inputs[1 - port].columns)),
        times: new Float64Array(0),
      };
      const none = new Int32Array(own.length).fill(NO_ROW);
      const times = takeTimes(closed.times, own);
      if (port === 0) await this.emit(closed, other, { lefts: own, rights: none }, 'unmatched0', times);
      else await this.emit(other, closed, { lefts: none, rights: own }, 'unmatched1', times);
    }
  }

  private emit(
    left: TimedRows,
    right: TimedRows,
    pairs: PairRows,
    kind: string,
    released: Float64Array,
  ): Promise<void> {
    const { plan, context } = this;
    const provenance = traceRelease(`${plan.id}/${kind}`, context, released);
    return context.emit(batchMadeRows(this.joiner.join(left, right, pairs), plan.columns, provenance, context));
  }

  private settle(watermarkMicros: number, when?: 'now'): void {
    for (const { rows, reachMicros } of this.sides) rows.settle(watermarkMicros - reachMicros, when);
  }
}
