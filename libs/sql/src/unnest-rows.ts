import type { Column, Frame, Vector } from '@tidemark/formats';
import { allRows, LONG, VectorBuilder } from '@tidemark/formats';
import { type DuckConnection, isValueError } from './duck/database.ts';
import type { RowFailure } from './duck-evaluation.ts';
import type { RowStep, UnnestStep } from './plan/types.ts';
import { ROWS_TABLE } from './plan/types.ts';
import { RowProgram } from './row-program.ts';

export interface Unnested {
  /** For each new row, the row that it came from. They ascend. */
  parents: Int32Array;
  items: readonly Vector[];
  failures: RowFailure[];
}

async function attempt(
  { calls, lists, firstInput }: UnnestStep & RowStep,
  inputs: readonly Column[],
  frame: Frame,
  rows: Int32Array,
  connection: DuckConnection,
): Promise<Omit<Unnested, 'failures'>> {
  const loaded = [...new Set(lists.flatMap(({ reads }) => reads))];
  const numbers = new VectorBuilder('int64', frame.rowCount);
  for (let row = 0; row < frame.rowCount; row++) numbers.appendInteger(row);
  const number = { name: '__row', type: LONG };
  const vectors = [numbers, ...loaded.map((input) => frame.vectors[input])];
  await connection.load(
    ROWS_TABLE,
    [number, ...loaded.map((input) => inputs[input])],
    [{ rowCount: frame.rowCount, vectors }],
    rows,
  );
  const columns = [number, ...inputs.slice(firstInput, firstInput + calls.length)];
  const {
    rowCount,
    vectors: [{ words }, ...items],
  } = await connection.read(`SELECT __row, ${calls.join(', ')} FROM ${ROWS_TABLE}`, columns);
  return { parents: allRows(rowCount).map((row) => words[row * 2]), items };
}

/** A row on which a list cannot be computed gives no rows, and a failure. */
export async function unnestRows(
  step: UnnestStep & RowStep,
  inputs: Column[],
  frame: Frame,
  rows: Int32Array,
  connection: DuckConnection,
): Promise<Unnested> {
  try {
    return { ...(await attempt(step, inputs, frame, rows, connection)), failures: [] };
  } catch (error) {
    if (!isValueError(error)) throw error;
  }
  const sound = await new RowProgram({ inputs, filters: [], values: step.lists }, connection).run(frame, rows);
  return { ...(await attempt(step, inputs, frame, sound.rows, connection)), failures: sound.failures };
}
