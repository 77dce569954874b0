import type { Column, Frame } from '@tidemark/formats';
import { BLOB, PREFETCHED_ROWS, rowsWhere, storagesOf } from '@tidemark/formats';
import type { JoinPlan } from '@tidemark/sql';
import { extendCoverage, joinPlaces, listPlaces } from '../../joined-places.ts';
import { checkStateSize } from '../../limits.ts';
import type { Coverage, Provenance } from '../../provenance.ts';
import type { HashedRows } from '../../state/rows/hashed-rows.ts';
import { JoinRows } from '../../state/rows/join-rows.ts';
import { hasNulls, isSameKey, pickColumns } from '../../state/rows/row-keys.ts';
import { RowRecords } from '../../state/rows/row-records.ts';
import { Segments } from '../../state/rows/segments.ts';
import { NO_ROW, type TimedRows } from '../../state/rows/timed-rows.ts';
import { batchMadeRows } from '../made-rows.ts';
import type { Batch, Operator, OperatorChanges, OperatorContext } from '../operator.ts';
import { compactRows, traceRows } from '../operator.ts';
import { PAIRS_PER_TRIAL, PairJoiner, Pairs } from './pairs.ts';

/** Each side's rows have one more column than its input: the places that they were made from. */
const PLACES: Column = { name: '__places', type: BLOB };

/** An inner join with no bound in time. It keeps every row, and emits each pair as soon as its second row comes. */
export class UnboundedJoin implements Operator {
  private readonly sides: { rows: JoinRows; segments: Segments }[];
  private readonly joiner: PairJoiner;
  private readonly coverage: Coverage = {};

  constructor(
    private readonly plan: JoinPlan,
    private readonly context: OperatorContext,
  ) {
    this.joiner = new PairJoiner(plan, context);
    this.sides = plan.inputs.map(({ columns }, port) => ({
      rows: new JoinRows(storagesOf([...columns, PLACES]), plan.keys[port], 'arrival', context.spill),
      segments: new Segments(`${plan.id}:${port}`, new RowRecords(plan, [...columns, PLACES]), context.spill),
    }));
  }

  get stateBytes(): number {
    return this.sides[0].rows.sizeBytes + this.sides[1].rows.sizeBytes;
  }

  async restore(): Promise<void> {
    for (const [port, { segments }] of this.sides.entries())
      for (const { rows } of segments.restore(this.context.changelogs)) this.hold(rows, port);
  }

  async push(given: Batch, port: number): Promise<void> {
    const { plan, context } = this;
    const batch = { ...given };
    for (const key of pickColumns(given.frame, plan.keys[port]))
      if (hasNulls(key, given.frame.rowCount)) batch.rows = rowsWhere(batch.rows, (row) => key.nulls[row] === 0);
    if (batch.rows.length === 0) return;
    const { frame, times } = compactRows(batch);
    const places = listPlaces(context.partition.mayReplay ? traceRows(batch) : undefined, frame.rowCount, port);
    const added = { frame: { rowCount: frame.rowCount, vectors: [...frame.vectors, places] }, times };
    this.sides[port].segments.add(added);
    const hashes = this.hold(added, port);
    checkStateSize(plan, () => this.sides[0].rows.memoryBytes + this.sides[1].rows.memoryBytes);

    const other = this.sides[1 - port].rows.open(hashes);
    const [left, right] = port === 0 ? [added, other] : [other, added];
    const matches = await this.match(added.frame, hashes, other, port);
    if (matches.length === 0) return;
    const provenance = context.partition.mayReplay ? this.trace(left.frame, right.frame, matches) : undefined;
    await context.emit(batchMadeRows(this.joiner.join(left, right, matches), plan.columns, provenance, context));
  }

  takeChanges(): OperatorChanges {
    return { changelogs: this.sides.flatMap(({ segments }) => segments.takeChanges(Number.NEGATIVE_INFINITY)) };
  }

  /** Returns the hashes of the rows' keys. */
  private hold(added: TimedRows, port: number): Int32Array {
    const { rowCount, vectors } = added.frame;
    const { rows } = this.sides[port];
    const hashes = rows.hash(added);
    rows.add(added, hashes);
    rows.settle(Number.NEGATIVE_INFINITY);
    extendCoverage(this.coverage, vectors[vectors.length - 1], rowCount);
    return hashes;
  }

  /** `added` has come to `port`, and `hashes` are those of its keys. */
  private async match(added: Frame, hashes: Int32Array, other: HashedRows, port: number): Promise<Pairs> {
    const { latest, earlier, hashes: otherHashes } = other;
    const [left, right] = port === 0 ? [added, other.frame] : [other.frame, added];
    const keys = pickColumns(added, this.plan.keys[port]);
    const otherKeys = pickColumns(other.frame, this.plan.keys[1 - port]);
    const [trial, matches] = [new Pairs(), new Pairs()];
    for (let own = 0; own < hashes.length; own++) {
      if (own % PREFETCHED_ROWS === 0) other.prefetchChains(hashes.subarray(own, own + PREFETCHED_ROWS));
      for (let row = latest[hashes[own] & (latest.length - 1)]; row !== NO_ROW; row = earlier[row])
        if (otherHashes[row] === hashes[own] && isSameKey(keys, own, otherKeys, row))
          trial.add(port === 0 ? own : row, port === 0 ? row : own);
      if (trial.length < PAIRS_PER_TRIAL && own < hashes.length - 1) continue;
      const { lefts, rights } = trial;
      for (const pair of await this.joiner.test(left, right, trial)) matches.add(lefts[pair], rights[pair]);
      trial.length = 0;
    }
    return matches;
  }

  private trace(left: Frame, right: Frame, { lefts, rights }: Pairs): Provenance {
    const [leftPlaces, rightPlaces] = [left, right].map(({ vectors }) => vectors[vectors.length - 1]);
    const joined = { places: joinPlaces(leftPlaces, lefts, rightPlaces, rights), coverage: { ...this.coverage } };
    return {
      channel: `${this.plan.id} ${this.context.partition.index}`,
      input: 0,
      lines: new Float64Array(lefts.length),
      joined,
    };
  }
}
