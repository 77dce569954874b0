import type { Frame, Vector } from '@tidemark/formats';
import { rowsWhere, takeVector, VectorBuilder } from '@tidemark/formats';

export const UNREAD: Vector = new VectorBuilder('int64');

/** Rows of a query's inputs, of which one event may have become several. */
export interface ExpandedRows {
  frame: Frame;
  /** Those that are still in play, ascending. */
  rows: Int32Array;
  /** The row before any step that each came from. Undefined while they are the same. */
  origins?: Int32Array;
}

/** The given rows, with NULL for -1. */
export function gatherVector(vector: Vector, rows: Int32Array): Vector {
  if (!rows.includes(-1)) return takeVector(vector, rows);
  const found = takeVector(
    vector,
    rowsWhere(rows, (row) => row >= 0),
  );
  const padded = new VectorBuilder(vector.storage, rows.length);
  for (let at = 0, next = 0; at < rows.length; at++) {
    if (rows[at] < 0) padded.appendNull();
    else padded.appendFrom(found, next++);
  }
  return padded;
}

/** As `gatherVector`, of the vectors that `isRead` picks. The rest are left empty, since copying them is most of a join's cost. */
export function gather(vectors: readonly Vector[], rows: Int32Array, isRead: (index: number) => boolean): Vector[] {
  return vectors.map((vector, index) => (isRead(index) ? gatherVector(vector, rows) : UNREAD));
}

/** The vectors at inputs from `firstInput` on. */
export function placedAt(firstInput: number, vectors: readonly Vector[]): Vector[] {
  return [...Array.from({ length: firstInput }, () => UNREAD), ...vectors];
}
