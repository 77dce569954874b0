// Live rows that are partly in memory and partly on disk.

import type { BlockStore, Identities, LiveRows, Publication, SpilledMap } from '@tidemark/engine';
import { LIVE_STORAGES, NO_LIVE_ROWS } from '@tidemark/engine';
import {
  allRows,
  concatFrames,
  decodeFrame,
  encodeFrame,
  narrowRows,
  rowsWhere,
  VectorBuilder,
} from '@tidemark/formats';
import type { LiveRowTable } from '../live-row-table.ts';

type PaneRows = Publication['liveRows'][number];

function dropHidden(rows: LiveRows): LiveRows {
  const { nulls } = rows.vectors[1];
  return narrowRows(
    rows,
    rowsWhere(allRows(rows.rowCount), (row) => nulls[row] === 0),
  );
}

/** A row that leaves the result may be on disk, so it stays in memory as NULL. */
export function hideRemovals(pane: PaneRows): PaneRows {
  const { upserts, removals } = pane.changes;
  const { rowCount, vectors } = removals;
  if (rowCount === 0) return pane;
  const nothing = new VectorBuilder('bytes', rowCount);
  nothing.nulls.fill(1);
  const both = concatFrames(LIVE_STORAGES, [{ rowCount, vectors: [vectors[0], nothing] }, upserts]);
  return { ...pane, changes: { upserts: both, removals: NO_LIVE_ROWS } };
}

export function readRows(held: LiveRowTable, spilled: SpilledMap, identities: Identities): LiveRows {
  const found = spilled.get(identities.vectors[0], held.findMissing(identities));
  return concatFrames(LIVE_STORAGES, [dropHidden(held.read(identities)), found]);
}

export function* scanRows(held: LiveRowTable, spilled: SpilledMap): Generator<LiveRows> {
  for (const { pairs } of spilled.scan()) yield narrowRows(pairs, held.findMissing(pairs));
  for (const rows of held.scan()) yield dropHidden(rows);
}

export function evictRows(held: LiveRowTable, spilled: SpilledMap): void {
  for (const rows of held.scan()) spilled.put(rows);
  spilled.compact();
}

/** Copies the rows to scratch blocks now, so that the run can go on while they are read. */
export function copyRows(scanned: Iterable<LiveRows>, blocks: BlockStore): Iterable<LiveRows> {
  const copies = Array.from(scanned, (rows) => blocks.write([encodeFrame(rows)]));
  function* readBack(): Generator<LiveRows> {
    try {
      for (const copy of copies) yield decodeFrame(copy.read());
    } finally {
      for (const copy of copies) blocks.free(copy);
    }
  }
  return readBack();
}
