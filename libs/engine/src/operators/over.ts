import { formatInstant, RunError } from '@tidemark/common';
import type { Frame, Vector } from '@tidemark/formats';
import { allRows, LONG, nullVector, repeatedInteger, takeVector, VectorBuilder } from '@tidemark/formats';
import type { OverPlan } from '@tidemark/sql';
import { AGES, duckMessage, isValueError, OVER_TABLE } from '@tidemark/sql';
import { checkStateSize } from '../limits.ts';
import { History } from '../state/rows/history.ts';
import { NO_ROW } from '../state/rows/keyed-rows.ts';
import { PendingRows } from '../state/rows/pending-rows.ts';
import type { TimedRows } from '../state/rows/timed-rows.ts';
import { cutAtTimes, rowRange, sliceTimedRows, sortRows, takeTimedRows } from '../state/rows/timed-rows.ts';
import { microsIn } from '../time/event-times.ts';
import { pickKeys } from './join/pairs.ts';
import { batchMadeRows, traceRelease } from './made-rows.ts';
import type { Batch, Operator, OperatorChanges, OperatorContext } from './operator.ts';
import { compactRows } from './operator.ts';

/**
 * Window functions in the order of time. As the watermark releases rows, DuckDB computes the functions over them and over
 * the earlier rows of their keys that they can reach. A running function goes on from its result for the last of those.
 */
export class Over implements Operator {
  private readonly pending: PendingRows;
  /** Each row has the keys, the operands, and the running results. */
  private readonly history: History;

  constructor(
    private readonly plan: OverPlan,
    private readonly context: OperatorContext,
  ) {
    const { inputs, keys, operands, results, running, retention } = plan;
    const columns = [
      ...[...keys[0], ...operands].map((column) => inputs[0].columns[column]),
      ...running.map((index) => results[index]),
    ];
    this.pending = new PendingRows(plan, 0);
    this.history = new History(plan, columns, [...keys[0].keys()], retention, context.changelogs);
  }

  get stateBytes(): number {
    return this.pending.sizeBytes + this.history.rows.sizeBytes;
  }

  async restore(): Promise<void> {
    this.pending.restore(this.context.changelogs);
    this.pending.takeBefore(this.releasedBefore);
  }

  async push(batch: Batch): Promise<void> {
    this.pending.add(compactRows(batch));
    checkStateSize(this.plan, this, () => this.history.sweep(this.releasedBefore, 'now'));
  }

  async advance(watermarkMicros: number): Promise<void> {
    const { plan, context } = this;
    const released = this.pending.takeBefore(watermarkMicros);
    for (const [from, to] of cutAtTimes(released.times)) {
      const { frame, times } = sliceTimedRows(released, from, to);
      const computed = await this.compute({ frame, times });
      const results = computed.slice(0, plan.results.length);
      this.remember({ frame, times }, results, computed[results.length]);
      this.history.sweep(released.times[to] ?? watermarkMicros);
      const rows = { frame: { rowCount: frame.rowCount, vectors: [...frame.vectors, ...results] }, times };
      await context.emit(batchMadeRows(rows, plan.columns, traceRelease(plan.id, context, times), context));
    }
  }

  takeChanges(): OperatorChanges {
    return {
      changelogs: [
        ...this.pending.takeChanges(this.releasedBefore),
        ...this.history.takeWrites(this.context.watermarkMicros),
      ],
    };
  }

  private get releasedBefore(): number {
    return this.context.watermarkMicros ?? Number.NEGATIVE_INFINITY;
  }

  /** The earlier rows that the new ones can reach, as rows of OVER_TABLE. */
  private loadEarlier(keys: Int32Array, times: Float64Array): Frame {
    const { rows } = this.history;
    const { retention } = this.plan;
    const found = { rows: [] as number[], keys: new VectorBuilder('int64'), ages: new VectorBuilder('int64') };
    const seen = new Set<number>();
    for (let index = 0; index < keys.length; index++) {
      const last = rows.latest[keys[index]];
      if (last === NO_ROW || seen.has(last)) continue;
      seen.add(last);
      const fromMicros = times[index] - retention.micros;
      for (
        let row = last, count = 0;
        row !== NO_ROW && (count < retention.rows || rows.times[row] >= fromMicros);
        row = rows.earlier[row], count++
      ) {
        found.rows.push(row);
        found.keys.appendInteger(keys[index]);
        found.ages.appendInteger(row === last ? AGES.last : AGES.earlier);
      }
    }
    const earlier = Int32Array.from(found.rows);
    const held = rows.frame.vectors.slice(this.plan.keys[0].length).map((vector) => takeVector(vector, earlier));
    return { rowCount: earlier.length, vectors: [found.keys, toIntegers(earlier), found.ages, ...held] };
  }

  /** The results for the rows, and then perhaps their positions. */
  private async compute({ frame, times }: TimedRows): Promise<Vector[]> {
    const { plan, history } = this;
    const { connection } = this.context;
    const { rowCount } = frame;
    const first = history.rows.rowCount;
    const keys = history.rows.numberKeys(pickKeys(plan, 0, frame), allRows(rowCount));
    const unknown = plan.running.map((index) => nullVector(plan.results[index].type.storage, rowCount));
    const operands = plan.operands.map((column) => frame.vectors[column]);
    const vectors = [
      toIntegers(keys),
      toIntegers(rowRange(first, first + rowCount)),
      repeatedInteger(AGES.new, rowCount),
      ...operands,
      ...unknown,
    ];
    await connection.load(OVER_TABLE, plan.table, [this.loadEarlier(keys, times), { rowCount, vectors }]);
    const number = { name: 'number', type: LONG };
    const {
      vectors: [indexes, ...computed],
    } = await connection
      .read(plan.sql, [number, ...plan.results, ...(plan.givesPosition ? [number] : [])])
      .catch((error) => {
        if (!isValueError(error)) throw error;
        throw new RunError(
          `query "${plan.query}" failed in a window function, in rows from ${formatInstant(times[0])} on: ${duckMessage(error)}`,
          `Correct the query, and run it with \`--reset ${plan.query}\`. No event is lost.`,
        );
      });
    const order = new Int32Array(rowCount);
    for (let row = 0; row < rowCount; row++) order[indexes.words[row * 2] - first] = row;
    return computed.map((vector) => takeVector(vector, order));
  }

  private remember({ frame, times }: TimedRows, results: readonly Vector[], positions: Vector | undefined): void {
    const { keys, operands, running } = this.plan;
    const { rowCount } = frame;
    const vectors = [
      ...[...keys[0], ...operands].map((column) => frame.vectors[column]),
      ...running.map((index) => results[index]),
    ];
    const rows = { frame: { rowCount, vectors }, times };
    this.history.rows.add(positions ? takeTimedRows(rows, sortRows(microsIn(positions, rowCount))) : rows);
  }
}

function toIntegers(values: Int32Array): Vector {
  const vector = new VectorBuilder('int64', values.length);
  for (let row = 0; row < values.length; row++) vector.words[row * 2] = values[row];
  return vector;
}
