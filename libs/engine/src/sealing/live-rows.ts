// The rows that update and complete modes have emitted and that may still change.

import type { Frame } from '@tidemark/formats';
import type { QueryPlan } from '@tidemark/sql';
import { encodeRow } from './row-codec.ts';

/** Encoded rows by their identity within one window. */
export type LiveRows = Map<string, string>;

export interface RowChanges {
  upserts: LiveRows;
  /** Rows that left the result, as they last were. */
  removals: LiveRows;
}

/** Whether a changed group changes its own output row and no other. */
export function isIncremental(query: QueryPlan): boolean {
  return query.mode === 'update' && query.keyColumns !== undefined && query.grouping?.finish.isRowWise === true;
}

/** Identities are stored, so they hold the keys in the stored order. `byKey` begins with one item for each planned key. */
function inStoredOrder<Item>({ grouping }: QueryPlan, byKey: readonly Item[]): Item[] {
  return grouping?.stored.keys.map((key) => byKey[grouping.keys.indexOf(key)]) ?? [];
}

/** The identities that these groups' output rows have. `groups` begins with the keys. */
export function groupIdentities(query: QueryPlan, groups: Frame): string[] {
  const keys = inStoredOrder(query, groups.vectors);
  return Array.from({ length: groups.rowCount }, (_, group) => encodeRow(keys, group));
}

/** Rows are known by their group keys, and a session's end; where those are not in the output, by their values; in complete mode, by their place. */
export function liveRowsOf(query: QueryPlan, { rowCount, vectors }: Frame): LiveRows {
  const ofSession = query.window?.type === 'session' && query.windowColumn !== undefined ? [query.windowColumn] : [];
  const keys =
    query.keyColumns && [...inStoredOrder(query, query.keyColumns), ...ofSession].map((column) => vectors[column]);
  const rows: LiveRows = new Map();
  const copies = new Map<string, number>();
  for (let index = 0; index < rowCount; index++) {
    const row = encodeRow(vectors, index);
    if (query.mode === 'complete') rows.set(String(index).padStart(10, '0'), row);
    else if (keys) rows.set(encodeRow(keys, index), row);
    else {
      copies.set(row, (copies.get(row) ?? 0) + 1);
      rows.set(`${row}${copies.get(row)}`, row);
    }
  }
  return rows;
}

export function changesBetween(before: LiveRows, after: LiveRows): RowChanges {
  const changes: RowChanges = { upserts: new Map(), removals: new Map() };
  for (const [identity, row] of after) if (before.get(identity) !== row) changes.upserts.set(identity, row);
  for (const [identity, row] of before) if (!after.has(identity)) changes.removals.set(identity, row);
  return changes;
}
