import { type Frame, FrameBuilder, storagesOf } from '@tidemark/formats';
import { type Output, STREAMS } from '../results.ts';
import type { GroupedQuery } from '../state/group-table.ts';
import type { RowChanges } from './live-rows.ts';
import { decodeRows } from './row-codec.ts';

/** A pane as the sealer read it. Events that arrive afterwards give it a later version. */
export interface PaneVersion {
  startMicros: number;
  version: number;
}

/** One step of the sealer for one query. A store applies all of it or none. */
export interface Publication {
  query: string;
  outputs: Output[];
  /** Panes whose state and live rows are to be freed. */
  sealed: number[];
  /** Panes whose changes, up to these versions, have been emitted. */
  emitted: PaneVersion[];
  liveRows: { startMicros: number; changes: RowChanges }[];
}

export function finalOutput(query: GroupedQuery, starts: readonly number[], windows: readonly Frame[]): Output[] {
  const rowCount = windows.reduce((count, window) => count + window.rowCount, 0);
  if (rowCount === 0) return [];
  const rows = new FrameBuilder(storagesOf(query.output));
  const times = new Float64Array(rowCount);
  for (const [index, window] of windows.entries()) {
    times.fill(starts[index], rows.rowCount, rows.rowCount + window.rowCount);
    rows.appendRows(window);
  }
  return [{ stream: STREAMS.final(query.name), result: { rows, times } }];
}

export function changesOutput(query: GroupedQuery, changes: readonly RowChanges[]): Output[] {
  const storages = storagesOf(query.output);
  const rows = decodeRows(
    storages,
    changes.flatMap(({ upserts }) => [...upserts.values()]),
  );
  const removed = decodeRows(
    storages,
    changes.flatMap(({ removals }) => [...removals.values()]),
  );
  if (rows.rowCount + removed.rowCount === 0) return [];
  return [
    { stream: STREAMS.changes(query.name), result: { rows, removed: removed.rowCount > 0 ? removed : undefined } },
  ];
}
