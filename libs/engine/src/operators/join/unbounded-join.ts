import type { Column, Frame } from '@tidemark/formats';
import { BLOB, rowsWhere, storagesOf } from '@tidemark/formats';
import type { JoinPlan } from '@tidemark/sql';
import { extendCoverage, joinPlaces, listPlaces } from '../../joined-places.ts';
import { checkStateSize } from '../../limits.ts';
import type { Coverage, Provenance } from '../../provenance.ts';
import { KeyedRows, NO_ROW } from '../../state/rows/keyed-rows.ts';
import { RowRecords } from '../../state/rows/row-records.ts';
import { Segments } from '../../state/rows/segments.ts';
import type { TimedRows } from '../../state/rows/timed-rows.ts';
import { batchMadeRows } from '../made-rows.ts';
import type { Batch, Operator, OperatorChanges, OperatorContext } from '../operator.ts';
import { compactRows, traceRows } from '../operator.ts';
import { PAIRS_PER_TRIAL, PairJoiner, Pairs, pickKeys } from './pairs.ts';

/** Each side's rows have one more column than its input: the places that they were made from. */
const PLACES: Column = { name: '__places', type: BLOB };

/** An inner join with no bound in time. It keeps every row, and emits each pair as soon as its second row comes. */
export class UnboundedJoin implements Operator {
  private readonly sides: { rows: KeyedRows; segments: Segments }[];
  private readonly joiner: PairJoiner;
  private readonly coverage: Coverage = {};

  constructor(
    private readonly plan: JoinPlan,
    private readonly context: OperatorContext,
  ) {
    this.joiner = new PairJoiner(plan, context);
    this.sides = plan.inputs.map(({ columns }, port) => ({
      rows: new KeyedRows(storagesOf([...columns, PLACES]), plan.keys[port]),
      segments: new Segments(`${plan.id}:${port}`, new RowRecords(plan, [...columns, PLACES])),
    }));
  }

  get stateBytes(): number {
    return this.sides[0].rows.sizeBytes + this.sides[1].rows.sizeBytes;
  }

  async restore(): Promise<void> {
    for (const [port, { segments }] of this.sides.entries())
      for (const rows of segments.restore(this.context.changelogs)) this.hold(rows, port);
  }

  async push(given: Batch, port: number): Promise<void> {
    const { plan, context } = this;
    const keys = pickKeys(plan, port, given.frame);
    const batch = { ...given, rows: rowsWhere(given.rows, (row) => keys.every(({ nulls }) => nulls[row] === 0)) };
    if (batch.rows.length === 0) return;
    const { frame, times } = compactRows(batch);
    const places = listPlaces(context.partition.mayReplay ? traceRows(batch) : undefined, frame.rowCount, port);
    const added = { frame: { rowCount: frame.rowCount, vectors: [...frame.vectors, places] }, times };
    this.sides[port].segments.add(added);
    this.hold(added, port);
    checkStateSize(plan, this);

    const other = this.sides[1 - port].rows;
    const [left, right] = port === 0 ? [added, other] : [other, added];
    const matches = await this.match(
      left.frame,
      right.frame,
      other.findKeys(pickKeys(plan, port, frame), frame.rowCount),
      port,
    );
    if (matches.length === 0) return;
    const provenance = context.partition.mayReplay ? this.trace(left.frame, right.frame, matches) : undefined;
    await context.emit(batchMadeRows(this.joiner.join(left, right, matches), plan.columns, provenance, context));
  }

  takeChanges(): OperatorChanges {
    return { changelogs: this.sides.flatMap(({ segments }) => segments.takeChanges(Number.NEGATIVE_INFINITY)) };
  }

  private hold(added: TimedRows, port: number): void {
    const { rowCount, vectors } = added.frame;
    this.sides[port].rows.add(added);
    extendCoverage(this.coverage, vectors[vectors.length - 1], rowCount);
  }

  /** `keys` are the numbers, on the other side, of the keys of the rows that have come to `port`. */
  private async match(left: Frame, right: Frame, keys: Int32Array, port: number): Promise<Pairs> {
    const { latest, earlier } = this.sides[1 - port].rows;
    const [trial, matches] = [new Pairs(), new Pairs()];
    for (let own = 0; own < keys.length; own++) {
      for (let row = keys[own] < 0 ? NO_ROW : latest[keys[own]]; row !== NO_ROW; row = earlier[row])
        trial.add(port === 0 ? own : row, port === 0 ? row : own);
      if (trial.length < PAIRS_PER_TRIAL && own < keys.length - 1) continue;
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
