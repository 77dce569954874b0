import { allRows, rowsWhere } from '@tidemark/formats';
import type { JoinPlan } from '@tidemark/sql';
import { keepsUnmatchedLeft, measureJoinLag } from '@tidemark/sql';
import { checkStateSize } from '../../limits.ts';
import { History } from '../../state/rows/history.ts';
import { NO_ROW } from '../../state/rows/keyed-rows.ts';
import { PendingRows } from '../../state/rows/pending-rows.ts';
import type { TimedRows } from '../../state/rows/timed-rows.ts';
import { cutAtTimes, sliceTimedRows } from '../../state/rows/timed-rows.ts';
import { batchMadeRows, traceRelease } from '../made-rows.ts';
import type { Batch, Operator, OperatorChanges, OperatorContext } from '../operator.ts';
import { compactRows } from '../operator.ts';
import { PairJoiner, Pairs, pickKeys } from './pairs.ts';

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
    this.pending = [0, 1].map((port) => new PendingRows(plan, port));
    this.versions = new History(plan, plan.inputs[1].columns, plan.keys[1], retention, context.changelogs);
    this.joiner = new PairJoiner(plan, context);
    this.waitMicros = measureJoinLag(plan);
  }

  get stateBytes(): number {
    return this.pending[0].sizeBytes + this.pending[1].sizeBytes + this.versions.rows.sizeBytes;
  }

  async restore(): Promise<void> {
    for (const [port, pending] of this.pending.entries()) {
      pending.restore(this.context.changelogs);
      pending.takeBefore(this.releasedBefore(port));
    }
  }

  async push(batch: Batch, port: number): Promise<void> {
    this.pending[port].add(compactRows(batch));
    checkStateSize(this.plan, this, () => this.versions.sweep(this.releasedBefore(1), 'now'));
  }

  async advance(watermarkMicros: number): Promise<void> {
    const { rows } = this.versions;
    const lefts = this.pending[0].takeBefore(watermarkMicros - this.waitMicros);
    let linked = rows.rowCount;
    rows.append(this.pending[1].takeBefore(watermarkMicros));
    for (const [from, to] of cutAtTimes(lefts.times)) {
      const left = sliceTimedRows(lefts, from, to);
      const keys = rows.findKeys(pickKeys(this.plan, 0, left.frame), left.frame.rowCount);
      const found = new Pairs();
      for (let row = 0; row < keys.length; row++) {
        const latestMicros = left.times[row] + this.plan.maxGapMicros;
        while (linked < rows.rowCount && rows.times[linked] <= latestMicros) rows.link(linked++);
        let version = keys[row] < 0 ? NO_ROW : rows.latest[keys[row]];
        while (version !== NO_ROW && rows.times[version] > latestMicros) version = rows.earlier[version];
        if (version !== NO_ROW) found.add(row, version);
      }
      await this.emit(left, found);
    }
    while (linked < rows.rowCount) rows.link(linked++);
    this.versions.sweep(watermarkMicros);
  }

  takeChanges(): OperatorChanges {
    const ofInputs = this.pending.flatMap((pending, port) => pending.takeChanges(this.releasedBefore(port)));
    return { changelogs: [...ofInputs, ...this.versions.takeWrites(this.context.watermarkMicros)] };
  }

  private releasedBefore(port: number): number {
    return (this.context.watermarkMicros ?? Number.NEGATIVE_INFINITY) - (port === 0 ? this.waitMicros : 0);
  }

  private async emit(left: TimedRows, found: Pairs): Promise<void> {
    const { plan, context, joiner } = this;
    const right = this.versions.rows;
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
