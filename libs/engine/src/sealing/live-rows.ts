// The rows that update and complete modes have emitted and that may still change.

import {
  allRows,
  ByteCopier,
  type Frame,
  FrameBuilder,
  isSameRange,
  KeyTable,
  narrowRows,
  rowsWhere,
  STRIDE_BYTES,
  type Storage,
  storagesOf,
  type Vector,
  VectorBuilder,
  vectorOf,
  viewBytes,
} from '@tidemark/formats';
import type { QueryPlan } from '@tidemark/sql';
import { decodeRows, encodeRows } from '../state/row-codec.ts';

/** Two columns of bytes: each row's identity within its window, and the row, encoded. No identity comes twice. */
export type LiveRows = Frame;
export const LIVE_STORAGES: readonly Storage[] = ['bytes', 'bytes'];
export const NO_LIVE_ROWS: LiveRows = new FrameBuilder(LIVE_STORAGES);

/** One column, of identities. */
export type Identities = Frame;

export interface RowChanges {
  upserts: LiveRows;
  /** Rows that left the result, as they last were. */
  removals: LiveRows;
}

/** The changes, and their rows as sinks get them. */
export interface ResultChanges extends RowChanges {
  rows: Frame;
  removed: Frame;
}

const PLACE_DIGITS = 10;

/** Whether a changed group changes its own output row and no other. */
export function isIncremental(query: QueryPlan): boolean {
  return query.mode === 'update' && query.keyColumns !== undefined && query.grouping?.finish.isRowWise === true;
}

/** Identities are stored, so they hold the keys in the stored order. `byKey` begins with one item for each planned key. */
function inStoredOrder<Item>({ grouping }: QueryPlan, byKey: readonly Item[]): Item[] {
  return grouping?.stored.keys.map((key) => byKey[grouping.keys.indexOf(key)]) ?? [];
}

/** The identities that these groups' output rows have. `groups` begins with the keys. */
export function identifyGroups(query: QueryPlan, { rowCount, vectors }: Frame): Identities {
  return { rowCount, vectors: [encodeRows({ rowCount, vectors: inStoredOrder(query, vectors) })] };
}

/** Each row, followed by the digits that say which copy of it this is. */
function numberCopies(rows: Vector, rowCount: number): Vector {
  const numbers = new KeyTable(['bytes']).numbersOf([rows], allRows(rowCount));
  const copies = new Int32Array(rowCount);
  const identities = new VectorBuilder('bytes', rowCount);
  identities.reserveBytes(rows.offsets[rowCount] + rowCount * String(rowCount).length + STRIDE_BYTES);
  const { bytes, offsets } = identities;
  const copier = new ByteCopier(rows.bytes, bytes);
  for (let row = 0; row < rowCount; row++) {
    let end = copier.copy(rows.offsets[row], rows.offsets[row + 1], offsets[row]);
    const digits = String(++copies[numbers[row]]);
    for (let at = 0; at < digits.length; at++) bytes[end++] = digits.charCodeAt(at);
    offsets[row + 1] = end;
  }
  identities.length = rowCount;
  return identities;
}

/** Rows are known by their group keys, and a session's end; where those are not in the output, by their values; in complete mode, by their place. */
function identifyRows(query: QueryPlan, { rowCount, vectors }: Frame, rows: Vector): Vector {
  if (query.mode === 'complete')
    return vectorOf(
      'bytes',
      Array.from({ length: rowCount }, (_, place) => String(place).padStart(PLACE_DIGITS, '0')),
    );
  if (!query.keyColumns) return numberCopies(rows, rowCount);
  const ofSession = query.window?.type === 'session' && query.windowColumn !== undefined ? [query.windowColumn] : [];
  const columns = [...inStoredOrder(query, query.keyColumns), ...ofSession];
  return encodeRows({ rowCount, vectors: columns.map((column) => vectors[column]) });
}

export function encodeLiveRows(query: QueryPlan, output: Frame): LiveRows {
  const rows = encodeRows(output);
  return { rowCount: output.rowCount, vectors: [identifyRows(query, output, rows), rows] };
}

export function decodeLiveRows(query: QueryPlan, { rowCount, vectors }: LiveRows): Frame {
  return decodeRows(storagesOf(query.output), vectors[1], rowCount);
}

/** For each of the `wanted` identities, its row in `held`, or -1. */
export function findIdentities(held: Identities, wanted: Identities): Int32Array {
  if (held.rowCount === 0) return new Int32Array(wanted.rowCount).fill(-1);
  const table = new KeyTable(['bytes']);
  table.numbersOf([held.vectors[0]], allRows(held.rowCount));
  const rows = table.find([wanted.vectors[0]], allRows(wanted.rowCount));
  table.dropIndex();
  return rows;
}

/** `after` are the live rows of `output`. */
export function findChanges(
  query: QueryPlan,
  before: LiveRows,
  output: Frame,
  after = encodeLiveRows(query, output),
): ResultChanges {
  const earlier = findIdentities(before, after);
  const stays = new Uint8Array(before.rowCount);
  const [old, now] = [before.vectors[1], after.vectors[1]];
  const [oldBytes, nowBytes] = [viewBytes(old.bytes), viewBytes(now.bytes)];
  const changed = rowsWhere(allRows(after.rowCount), (row) => {
    const match = earlier[row];
    if (match < 0) return true;
    stays[match] = 1;
    const length = now.offsets[row + 1] - now.offsets[row];
    if (length !== old.offsets[match + 1] - old.offsets[match]) return true;
    return !isSameRange(oldBytes, old.offsets[match], nowBytes, now.offsets[row], length);
  });
  const removals = narrowRows(
    before,
    rowsWhere(allRows(before.rowCount), (row) => stays[row] === 0),
  );
  return {
    upserts: narrowRows(after, changed),
    removals,
    rows: narrowRows(output, changed),
    removed: decodeLiveRows(query, removals),
  };
}
