import { allRows, rowsWhere } from '@tidemark/formats';
import type { JoinPlan } from '@tidemark/sql';
import { keepsUnmatchedLeft, measureJoinLag } from '@tidemark/sql';
import { checkStateSize } from '../../limits.ts';
import { History } from '../../state/rows/history.ts';
import type { KeyedRows } from '../../state/rows/keyed-rows.ts';
import { PendingRows } from '../../state/rows/pending-rows.ts';
import { pickColumns } from '../../state/rows/row-keys.ts';
import { NO_ROW, type TimedRows } from '../../state/rows/timed-rows.ts';
import { batchMadeRows, traceRelease } from '../made-rows.ts';
import type { Batch, Operator, OperatorChanges, OperatorContext } from '../operator.ts';
import { compactRows } from '../operator.ts';
import { PairJoiner, type PairRows, Pairs } from './pairs.ts';

/** Gives each left row the latest right row of its key that is at most `maxGapMicros` after it. */
export class AsofJoin implements Operator {
  private readonly pending: PendingRows[];
  private readonly versions: History;
  private readonly joiner: PairJoiner;
  /** How long a left row waits past its own time. */
  private readonly waitMicros: number;

  constructor(
    private readonly plan: JoinPlan,
    private readonly context: OperatorContext,
  ) {
    const retention = { micros: Math.max(0, -plan.maxGapMicros), rows: 1 };
    this.pending = [0, 1].map((port) => new PendingRows(plan, port, context.spill));
    this.versions = new History(plan, plan.inputs[1].columns, plan.keys[1], retention, context.spill);
    this.joiner = new PairJoiner(plan, context);
    this.waitMicros = measureJoinLag(plan);
  }

  get stateBytes(): number {
    return this.pending.reduce((size, { queue }) => size + queue.sizeBytes, this.versions.sizeBytes);
  }

  async restore(): Promise<void> {
    const { changelogs } = this.context;
    for (const [port, pending] of this.pending.entries()) pending.restore(changelogs, this.releasedBefore(port));
    this.versions.restore(changelogs, this.releasedBefore(1));
  }

  async push(batch: Batch, port: number): Promise<void> {
    const { pending, versions } = this;
    pending[port].add(compactRows(batch));
    checkStateSize(
      this.plan,
      () => pending.reduce((size, { queue }) => size + queue.memoryBytes, versions.memoryBytes),
      () => versions.settle(this.releasedBefore(1), 'now'),
    );
  }

  findStep(watermarkMicros: number): number {
    const [left, right] = this.pending.map(({ queue }) => queue);
    const stepMicros = right.findSliceEnd(watermarkMicros);
    const leftMicros = left.findSliceEnd(stepMicros - this.waitMicros);
    return leftMicros < stepMicros - this.waitMicros ? leftMicros + this.waitMicros : stepMicros;
  }

  async advance(watermarkMicros: number): Promise<void> {
    const { plan, versions } = this;
    const left = this.pending[0].takeBefore(watermarkMicros - this.waitMicros);
    const right = this.pending[1].takeBefore(watermarkMicros);
    const keys = pickColumns(left.frame, plan.keys[0]);
    const rows = versions.open(keys, left.frame.rowCount);
    const first = rows.rowCount;
    rows.add(right);
    const found = this.match(left.times, rows.findKeys(keys, left.frame.rowCount), rows, first);
    await this.emit(left, rows.take(found.rights), { lefts: found.lefts, rights: allRows(found.length) });
    versions.add(right, rows);
    versions.settle(watermarkMicros);
  }

  takeChanges(): OperatorChanges {
    const ofInputs = this.pending.flatMap((pending, port) => pending.takeChanges(this.releasedBefore(port)));
    return { changelogs: [...ofInputs, ...this.versions.takeWrites()] };
  }

  private releasedBefore(port: number): number {
    return (this.context.watermarkMicros ?? Number.NEGATIVE_INFINITY) - (port === 0 ? this.waitMicros : 0);
  }

  /** Links the versions from `first` on as the left rows' times reach them, so that few are passed over. */
  private match(times: Float64Array, keys: Int32Array, rows: KeyedRows, first: number): Pairs {
    rows.linkBefore(first);
    const { latest, earlier, times: versionTimes, rowCount } = rows;
    const found = new Pairs();
    let linked = first;
    for (let row = 0; row < keys.length; row++) {
      const latestMicros = times[row] + this.plan.maxGapMicros;
      while (linked < rowCount && versionTimes[linked] <= latestMicros) linked++;
      rows.linkBefore(linked);
      let version = keys[row] < 0 ? NO_ROW : latest[keys[row]];
      while (version !== NO_ROW && versionTimes[version] > latestMicros) version = earlier[version];
      if (version !== NO_ROW) found.add(row, version);
    }
    return found;
  }

  private async emit(left: TimedRows, right: TimedRows, found: PairRows): Promise<void> {
    const { plan, context, joiner } = this;
    const versions = new Int32Array(left.times.length).fill(NO_ROW);
    const { lefts: tried, rights } = found;
    for (const pair of await joiner.test(left.frame, right.frame, found)) versions[tried[pair]] = rights[pair];
    const lefts = rowsWhere(allRows(versions.length), (row) =>
      versions[row] === NO_ROW ? keepsUnmatchedLeft(plan.kind) : plan.kind !== 'anti',
    );
    if (lefts.length === 0) return;
    const joined = joiner.join(left, right, { lefts, rights: lefts.map((row) => versions[row]) });
    await context.emit(batchMadeRows(joined, plan.columns, traceRelease(plan.id, context, joined.times), context));
  }
}
