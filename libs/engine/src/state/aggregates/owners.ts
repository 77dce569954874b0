// Aggregates that hold several rows for a group keep each row's group, its owner, in a column.

import { type Vector, VectorBuilder } from '@tidemark/formats';

/** The owners of these rows, each by its new number. */
export function renumberOwners({ words }: Vector, rows: Int32Array, numbers: Int32Array): Int32Array {
  const owners = new Int32Array(rows.length);
  for (let index = 0; index < rows.length; index++) owners[index] = numbers[words[rows[index] * 2]];
  return owners;
}

const spread = new VectorBuilder('int64');

/** A column that has `owners[i]` in the row `rows[i]`. It is valid until the next call. */
export function spreadOwners(owners: Int32Array, rows: Int32Array): Vector {
  let lastRow = 0;
  for (let index = 0; index < rows.length; index++) if (rows[index] > lastRow) lastRow = rows[index];
  spread.reserveRows(lastRow + 1);
  const { words } = spread;
  for (let index = 0; index < rows.length; index++) words[rows[index] * 2] = owners[index];
  return spread;
}
