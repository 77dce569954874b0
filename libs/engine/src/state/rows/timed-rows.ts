import type { Frame, Storage, Vector } from '@tidemark/formats';
import { allRows, FrameBuilder, findRange, takeRows, WORDS_PER_VALUE } from '@tidemark/formats';
import { sortValues } from './sort-rows.ts';

export const NO_ROW = -1;

export interface TimedRows {
  frame: Frame;
  times: Float64Array;
}

export interface TimeSpan {
  earliestMicros: number;
  latestMicros: number;
}

export function takeTimes(times: Float64Array, rows: Int32Array): Float64Array {
  const taken = new Float64Array(rows.length);
  for (let index = 0; index < rows.length; index++) taken[index] = times[rows[index]];
  return taken;
}

export function pickIntegers(integers: Int32Array, rows: Int32Array): Int32Array {
  const picked = new Int32Array(rows.length);
  for (let index = 0; index < rows.length; index++) picked[index] = integers[rows[index]];
  return picked;
}

export function takeTimedRows({ frame, times }: TimedRows, rows: Int32Array): TimedRows {
  return { frame: takeRows(frame, rows), times: takeTimes(times, rows) };
}

/** The rows `from` up to, but not including, `to`. */
export function rowRange(from: number, to: number): Int32Array {
  return allRows(to).subarray(from);
}

/** The first index from `start` at which the ascending `times` reach `micros`. */
export function findFirstAt(times: Float64Array | Int32Array, micros: number, start = 0, end = times.length): number {
  let [low, high] = [start, end];
  while (low < high) {
    const middle = (low + high) >>> 1;
    if (times[middle] < micros) low = middle + 1;
    else high = middle;
  }
  return low;
}

export function findTimeSpan(times: Float64Array): TimeSpan {
  const { least: earliestMicros, greatest: latestMicros } = findRange(times);
  return { earliestMicros, latestMicros };
}

function measureText({ storage, offsets }: Vector, rowCount: number): number {
  return storage === 'bytes' ? offsets[rowCount] - offsets[0] : 0;
}

/** What a value takes beside its text. */
function measureWidth({ storage }: Vector): number {
  return 1 + 4 * (WORDS_PER_VALUE[storage] || 1);
}

/** The memory that a copy of these rows would take. */
export function measureValues(vector: Vector, rows: Int32Array): number {
  const { storage, offsets } = vector;
  let sizeBytes = rows.length * measureWidth(vector);
  if (storage === 'bytes')
    for (let index = 0; index < rows.length; index++) sizeBytes += offsets[rows[index] + 1] - offsets[rows[index]];
  return sizeBytes;
}

/** The memory that the rows take. It adds up exactly, however they are divided. */
export function measureTimedRows({ frame: { rowCount, vectors } }: TimedRows): number {
  const measure = (vector: Vector): number => rowCount * measureWidth(vector) + measureText(vector, rowCount);
  return vectors.reduce((size, vector) => size + measure(vector), rowCount * Float64Array.BYTES_PER_ELEMENT);
}

/** A range of the rows, to copy from. It shares their memory, so its text need not begin at offset 0. */
export function viewTimedRows({ frame, times }: TimedRows, from: number, to: number): TimedRows {
  const vectors = frame.vectors.map(({ storage, nulls, words, doubles, offsets, bytes }): Vector => {
    const width = WORDS_PER_VALUE[storage];
    return {
      storage,
      nulls: nulls.subarray(from, to),
      words: words.subarray(from * width, to * width),
      doubles: doubles.subarray(from, to),
      offsets: offsets.subarray(from, to + 1),
      bytes,
    };
  });
  return { frame: { rowCount: to - from, vectors }, times: times.subarray(from, to) };
}

/** The numbers as a column, in the same memory. */
export function viewDoubles(doubles: Float64Array): Vector {
  return {
    storage: 'float64',
    nulls: new Uint8Array(doubles.length),
    words: new Int32Array(doubles.buffer, doubles.byteOffset, doubles.length * 2),
    doubles,
    offsets: new Int32Array(0),
    bytes: new Uint8Array(0),
  };
}

/** A copy of all the parts' rows, in order. */
export function concatTimedRows(storages: readonly Storage[], parts: readonly TimedRows[]): TimedRows {
  const filled = parts.filter(({ frame }) => frame.rowCount > 0);
  const times = new Float64Array(filled.reduce((count, { frame }) => count + frame.rowCount, 0));
  const frame = new FrameBuilder(storages);
  for (const [column, vector] of frame.vectors.entries()) {
    vector.reserveRows(times.length);
    if (vector.storage === 'bytes')
      vector.reserveBytes(
        filled.reduce((size, { frame }) => size + measureText(frame.vectors[column], frame.rowCount), 0),
      );
  }
  for (const part of filled) {
    times.set(part.times.subarray(0, part.frame.rowCount), frame.rowCount);
    frame.appendRows(part.frame);
  }
  return { frame, times };
}

/** The rows in the order of time, and among equals in their own. */
export function sortTimedRows(rows: TimedRows): TimedRows {
  const { rows: order, values: times } = sortValues(rows.times);
  return times === rows.times ? rows : { frame: takeRows(rows.frame, order), times };
}
