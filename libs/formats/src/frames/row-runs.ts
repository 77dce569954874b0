import { allRows, type Frame, type Vector } from './vector.ts';
import { takeRows, VectorBuilder } from './vector-builder.ts';

/** In shorter runs, on average, rows are copied faster one by one. */
const MIN_RUN_ROWS = 256;

/** The rows as ranges, unless there would be too many. */
function findRuns(rows: Int32Array, all: Int32Array): Int32Array[] | undefined {
  const runs: Int32Array[] = [];
  for (let start = 0, end = 1; start < rows.length; start = end++) {
    if ((runs.length + 1) * MIN_RUN_ROWS > rows.length) return undefined;
    while (end < rows.length && rows[end] === rows[end - 1] + 1) end++;
    runs.push(all.subarray(rows[start], rows[start] + end - start));
  }
  return runs;
}

function joinRuns(vector: Vector, runs: readonly Int32Array[], rowCount: number): Vector {
  const { storage, offsets } = vector;
  const builder = new VectorBuilder(storage, rowCount);
  if (storage === 'bytes')
    builder.reserveBytes(runs.reduce((size, run) => size + offsets[run[0] + run.length] - offsets[run[0]], 0));
  for (const run of runs) builder.appendRows(vector, run);
  return builder;
}

/** As `takeRows`, but long runs of consecutive rows are copied whole. */
export function takeRuns(frame: Frame, rows: Int32Array): Frame {
  const runs = findRuns(rows, allRows(frame.rowCount));
  if (!runs) return takeRows(frame, rows);
  return { rowCount: rows.length, vectors: frame.vectors.map((vector) => joinRuns(vector, runs, rows.length)) };
}
