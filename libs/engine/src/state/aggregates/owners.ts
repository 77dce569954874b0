// Aggregates that hold several rows for a group keep each row's group, its owner, in a column.

import { type Vector, VectorBuilder } from '@tidemark/formats';

/** The owners of these rows, each by its new number. */
export function renumberOwners({ words }: Vector, rows: Int32Array, numbers: Int32Array): Int32Array {
  const owners = new Int32Array(rows.length);
  for (let index = 0; index < rows.length; index++) owners[index] = numbers[words[rows[index] * 2]];
  return owners;
}

/** A column that has `owners[i]` in the row `rows[i]`. */
export function spreadOwners(owners: Int32Array, rows: Int32Array): Vector {
  let rowCount = 0;
  for (let index = 0; index < rows.length; index++) rowCount = Math.max(rowCount, rows[index] + 1);
  const column = new VectorBuilder('int64', rowCount);
  for (let index = 0; index < rows.length; index++) column.words[rows[index] * 2] = owners[index];
  return column;
}
