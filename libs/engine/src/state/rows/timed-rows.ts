import type { Frame } from '@tidemark/formats';
import { allRows, takeRows } from '@tidemark/formats';

export interface TimedRows {
  frame: Frame;
  times: Float64Array;
}

export function takeTimes(times: Float64Array, rows: Int32Array): Float64Array {
  const taken = new Float64Array(rows.length);
  for (let index = 0; index < rows.length; index++) taken[index] = times[rows[index]];
  return taken;
}

export function takeTimedRows({ frame, times }: TimedRows, rows: Int32Array): TimedRows {
  return { frame: takeRows(frame, rows), times: takeTimes(times, rows) };
}

/** The rows `from` up to, but not including, `to`. */
export function rowRange(from: number, to: number): Int32Array {
  return allRows(to).subarray(from);
}

function merge(
  values: Float64Array,
  from: Int32Array,
  to: Int32Array,
  start: number,
  middle: number,
  end: number,
): void {
  let [left, right, at] = [start, middle, start];
  while (left < middle && right < end)
    to[at++] = values[from[right]] < values[from[left]] ? from[right++] : from[left++];
  while (left < middle) to[at++] = from[left++];
  while (right < end) to[at++] = from[right++];
}

/** The rows in the order of their values, and among equals in their own. It merges the runs that ascend already. */
export function sortRows(values: Float64Array): Int32Array {
  let starts = [0];
  for (let row = 1; row < values.length; row++) if (values[row] < values[row - 1]) starts.push(row);
  if (starts.length === 1) return allRows(values.length);
  let [from, to] = [allRows(values.length).slice(), new Int32Array(values.length)];
  for (; starts.length > 1; [from, to] = [to, from]) {
    for (let run = 0; run < starts.length; run += 2)
      merge(values, from, to, starts[run], starts[run + 1] ?? values.length, starts[run + 2] ?? values.length);
    starts = starts.filter((_, run) => run % 2 === 0);
  }
  return from;
}

/** The first index from `start` at which the ascending `times` reach `micros`. */
export function findFirstAt(times: Float64Array, micros: number, start = 0, end = times.length): number {
  let [low, high] = [start, end];
  while (low < high) {
    const middle = (low + high) >>> 1;
    if (times[middle] < micros) low = middle + 1;
    else high = middle;
  }
  return low;
}

const ROWS_PER_BATCH = 65_536;

/** Ranges of the ascending times that are small enough for a batch, and that never part equal times. */
export function* cutAtTimes(times: Float64Array): Generator<[from: number, to: number]> {
  for (let from = 0; from < times.length; ) {
    const last = Math.min(from + ROWS_PER_BATCH, times.length) - 1;
    const to = findFirstAt(times, times[last] + 1, last);
    yield [from, to];
    from = to;
  }
}

export function sliceTimedRows(rows: TimedRows, from: number, to: number): TimedRows {
  return to - from === rows.times.length ? rows : takeTimedRows(rows, rowRange(from, to));
}
