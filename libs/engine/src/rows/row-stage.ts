import type { Frame, Vector } from '@tidemark/formats';
import { allRows, repeatedInteger, takeRows } from '@tidemark/formats';
import type { HopPlan, QueryPlan, RowFailure, WindowPlan } from '@tidemark/sql';
import { readsWindowColumns } from '@tidemark/sql';
import type { Batch, OperatorContext } from '../operators/operator.ts';
import { integersOver } from '../state/accumulator.ts';
import { EventTimes } from '../time/event-times.ts';
import { earliestOnTime, findSteps, firstOpenStart, startOfWindowEndingAt } from '../time/windows.ts';
import { placedAt } from './expanded-rows.ts';
import { RowPipeline } from './row-pipeline.ts';
import { windowCopies } from './window-copies.ts';

/** Rows that are each in one pane, which follows from their time under `window`. */
interface Piece {
  frame: Frame;
  rows: Int32Array;
  times?: EventTimes;
  window?: WindowPlan;
  /** The batch's row behind each row, where they are not the same. */
  sources?: Int32Array;
}

/** A piece whose frame is the query's `values`. */
export interface ComputedPiece extends Omit<Piece, 'sources'> {
  /** For each row, its row in the batch's origin. Undefined while they are the same. */
  parents?: Int32Array;
}

const follow = (outer: Int32Array | undefined, inner: Int32Array | undefined): Int32Array | undefined =>
  outer && inner ? inner.map((row) => outer[row]) : (inner ?? outer);

/** What a chain of SELECTs does to each row: it judges lateness, assigns windows, joins lookups, filters and computes. */
export class RowStage {
  private readonly pipeline: RowPipeline;
  private readonly readsWindow: boolean;

  constructor(
    private readonly query: QueryPlan,
    private readonly context: OperatorContext,
  ) {
    this.pipeline = new RowPipeline(query, context.connection);
    this.readsWindow = readsWindowColumns(query);
  }

  /** An event is judged by its own stream's watermark. Any other row is at or ahead of the operator's. */
  watermarkFor({ arrival }: Batch): number | null {
    return arrival ? arrival.watermarkMicros : this.context.watermarkMicros;
  }

  /** `checkValues` finds more rows that fail. With `dropsLate`, an event at or behind the watermark is late. */
  async *run(
    batch: Batch,
    dropsLate: boolean,
    checkValues?: (values: readonly Vector[], rows: Int32Array) => RowFailure[],
  ): AsyncGenerator<ComputedPiece> {
    const { query, context } = this;
    const { origin } = batch;
    const rows = this.dropLate(batch, dropsLate);
    for (const piece of rows.length > 0 ? this.cut(batch, rows) : []) {
      const {
        values,
        origins,
        rows: passed,
        failures,
      } = await this.pipeline.run(piece.frame, piece.rows, context.lookups);
      const before = follow(batch.parents, piece.sources);
      const parents = follow(before, origins);
      const failed = new Map(failures.map(({ row, reason }) => [before?.[row] ?? row, reason]));
      for (const { row, reason } of checkValues?.(values, passed) ?? []) failed.set(parents?.[row] ?? row, reason);
      for (const [row, reason] of failed) origin.reportFailure(row, query.config.name, reason);
      // An event counts with all of its rows or with none.
      const kept = failed.size === 0 ? passed : passed.filter((row) => !failed.has(parents?.[row] ?? row));
      if (kept.length === 0) continue;
      const frame = { rowCount: origins?.length ?? piece.frame.rowCount, vectors: values };
      yield {
        frame,
        rows: kept,
        parents,
        window: piece.window,
        times: origins ? piece.times?.take(origins) : piece.times,
      };
    }
  }

  private dropLate(batch: Batch, dropsLate: boolean): Int32Array {
    const { query } = this;
    const { times, rows, arrival, origin, parents } = batch;
    const watermarkMicros = this.watermarkFor(batch);
    if (!times || watermarkMicros === null) return rows;
    const isStrict = dropsLate && arrival && !query.window;
    const earliest = isStrict ? watermarkMicros + 1 : earliestOnTime(query, arrival?.late ?? 'window', watermarkMicros);
    const { onTime, late } = times.splitAt(query.inheritsWindow ? watermarkMicros : earliest, rows);
    for (const row of late) origin.reportLate(parents?.[row] ?? row, query.config.name);
    return onTime;
  }

  private *cut(batch: Batch, rows: Int32Array): Generator<Piece> {
    const { window, inheritsWindow, columnCount } = this.query;
    const { times, origin } = batch;
    const { rowCount, vectors } = batch.frame;
    const isTimeRead = times && columnCount > vectors.length;
    const frame = isTimeRead
      ? { rowCount, vectors: [...vectors, integersOver(allRows(rowCount), 'int64', times.micros)] }
      : batch.frame;
    if (!window || !times) yield { frame, rows, times };
    else if (window.type === 'session') {
      // A session's bounds are not known yet, so nothing depends on these.
      const bound = repeatedInteger(0, rowCount);
      yield { frame: { rowCount, vectors: [...frame.vectors, bound, bound] }, rows, times, window };
    } else if (window.type !== 'hop' || window.sharing !== 'never')
      yield { frame: this.withWindowColumns(frame, times, window), rows, times, window };
    else if (inheritsWindow)
      yield {
        ...this.inSlidingWindows(
          frame,
          times.micros.map((micros) => startOfWindowEndingAt(window, micros + 1)),
          window,
        ),
        rows,
      };
    else {
      const firstOpenMicros = firstOpenStart(this.query, this.watermarkFor(batch));
      for (const { events, starts } of windowCopies(window, times.micros, rows, firstOpenMicros, origin.isDivisible))
        yield { ...this.inSlidingWindows(takeRows(frame, events), starts, window), sources: events };
    }
  }

  /** Rows that are each in the one sliding window with that start. */
  private inSlidingWindows(frame: Frame, startMicros: Float64Array, window: HopPlan): Piece {
    const times = EventTimes.from(startMicros);
    return {
      frame: this.withWindowColumns(frame, times, window),
      rows: allRows(frame.rowCount),
      times,
      window: findSteps(window),
    };
  }

  private withWindowColumns({ rowCount, vectors }: Frame, times: EventTimes, window: WindowPlan): Frame {
    return { rowCount, vectors: [...vectors, ...(this.readsWindow ? times.windowVectors(window) : placedAt(2, []))] };
  }
}
