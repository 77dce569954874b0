import { floorTo } from '@tidemark/common';
import { allRows, int64AsNumber, type Vector, VectorBuilder } from '@tidemark/formats';
import type { TimeConfig } from '@tidemark/pipeline';
import type { QueryPlan, WindowPlan } from '@tidemark/sql';

export function windowStartOf(window: WindowPlan, micros: number): number {
  return floorTo(micros, window.sizeMicros);
}

export function windowEndOf(window: WindowPlan, startMicros: number): number {
  return startMicros + window.sizeMicros;
}

/** The query's window, if the watermark seals it. Complete mode keeps every window open. */
export function sealingWindowOf(query: QueryPlan): WindowPlan | undefined {
  return query.mode === 'complete' ? undefined : query.window;
}

export function isSealed(query: QueryPlan, startMicros: number, watermarkMicros: number | null): boolean {
  const window = sealingWindowOf(query);
  return window !== undefined && watermarkMicros !== null && windowEndOf(window, startMicros) <= watermarkMicros;
}

/** The earliest event time that is not late for the query. */
export function earliestOnTime(query: QueryPlan, rule: TimeConfig['late'], watermarkMicros: number | null): number {
  const window = sealingWindowOf(query);
  if (!window || watermarkMicros === null) return Number.NEGATIVE_INFINITY;
  return rule === 'event' ? watermarkMicros + 1 : windowStartOf(window, watermarkMicros);
}

/** The event times of one frame, and their windows. */
export class EventTimes {
  readonly micros: Float64Array;
  private readonly min: number;
  private readonly max: number;

  constructor({ words }: Vector, rowCount: number) {
    const micros = new Float64Array(rowCount);
    let min = Number.POSITIVE_INFINITY;
    let max = Number.NEGATIVE_INFINITY;
    for (let row = 0; row < rowCount; row++) {
      const time = int64AsNumber(words, row);
      micros[row] = time;
      if (time < min) min = time;
      if (time > max) max = time;
    }
    this.micros = micros;
    this.min = min;
    this.max = max;
  }

  splitAt(earliestMicros: number): { onTime: Int32Array; late: number[] } {
    const { micros } = this;
    const late: number[] = [];
    if (this.min >= earliestMicros) return { onTime: allRows(micros.length), late };
    const onTime = new Int32Array(micros.length);
    for (let row = 0; row < micros.length; row++) {
      if (micros[row] < earliestMicros) late.push(row);
      else onTime[row - late.length] = row;
    }
    return { onTime: onTime.subarray(0, micros.length - late.length), late };
  }

  /** The rows of each pane, by its start, in their order. */
  byPane(window: WindowPlan, rows: Int32Array): Map<number, Int32Array> {
    const first = windowStartOf(window, this.min);
    if (this.max < windowEndOf(window, first)) return new Map([[first, rows]]);

    const indexes = new Map<number, number>();
    const counts: number[] = [];
    const paneOfRow = new Int32Array(rows.length);
    for (let index = 0, start = 0, end = 0, pane = 0; index < rows.length; index++) {
      const time = this.micros[rows[index]];
      if (time < start || time >= end) {
        start = windowStartOf(window, time);
        end = windowEndOf(window, start);
        pane = indexes.get(start) ?? counts.push(0) - 1;
        indexes.set(start, pane);
      }
      paneOfRow[index] = pane;
      counts[pane]++;
    }
    const panes = counts.map((count) => new Int32Array(count));
    for (let index = rows.length - 1; index >= 0; index--)
      panes[paneOfRow[index]][--counts[paneOfRow[index]]] = rows[index];
    return new Map([...indexes].map(([start, pane]) => [start, panes[pane]]));
  }

  /** The columns window_start and window_end. */
  windowVectors(window: WindowPlan): Vector[] {
    const starts = new VectorBuilder('int64', this.micros.length);
    const ends = new VectorBuilder('int64', this.micros.length);
    for (const time of this.micros) {
      const start = windowStartOf(window, time);
      starts.appendInteger(start);
      ends.appendInteger(windowEndOf(window, start));
    }
    return [starts, ends];
  }
}
