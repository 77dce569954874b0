import { concatFrames, type Frame, FrameBuilder, storagesOf } from '@tidemark/formats';
import { encodeSketch, HyperLogLog, mergeEncodedSketch } from '@tidemark/sketches';
import { type Output, TOPICS } from '../results.ts';
import type { GroupedQuery } from '../state/group-table.ts';
import { windowEndOf } from '../time/windows.ts';
import type { ResultChanges, RowChanges } from './live-rows.ts';

/** A pane as the sealer read it. Events that arrive afterwards give it a later version. */
export interface PaneVersion {
  startMicros: number;
  version: number;
}

/** One step of the sealer for one query. A store applies all of it or none. */
export interface Publication {
  query: GroupedQuery;
  outputs: Output[];
  /** Panes whose state and live rows are to be freed. */
  sealed: number[];
  /** Panes whose changes, up to these versions, have been emitted. */
  emitted: PaneVersion[];
  liveRows: { startMicros: number; changes: RowChanges }[];
  sealProgress?: SealProgress;
  /** Replaces the state that the sealer has carried over from panes that are freed. */
  carried?: Uint8Array;
}

/** How far the sealer has come in a query whose panes are not its windows. */
export interface SealProgress {
  /** Every window that ends by then has been emitted. */
  throughMicros: number;
  /** Of sessions: those that were open then. */
  openCount?: number;
  oldest?: { startMicros: number; endMicros: number };
}

/** The end of the last of these windows. */
export function sealedThrough({ window }: GroupedQuery, starts: readonly number[]): number | undefined {
  return window && starts.length > 0 ? windowEndOf(window, starts[starts.length - 1]) : undefined;
}

/** Each of a window's sketches, from those of its parts. */
export function mergeSketches(parts: readonly (readonly Uint8Array[])[]): Uint8Array[] {
  return parts[0].map((_, index) => {
    const merged = new HyperLogLog();
    for (const sketches of parts) mergeEncodedSketch(merged, sketches[index]);
    return encodeSketch(merged);
  });
}

/** One row for each sealed window, with each sketch merged over its groups. */
export function sketchesOutput(
  query: GroupedQuery,
  starts: readonly number[],
  windows: readonly (readonly Uint8Array[])[],
): Output[] {
  if (!windows[0]?.length) return [];
  const rows = new FrameBuilder(windows[0].map(() => 'bytes'));
  for (const sketches of windows) rows.appendValues(sketches);
  return [{ topic: TOPICS.sketches(query.name), result: { rows, times: Float64Array.from(starts) } }];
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
  return [
    { topic: TOPICS.final(query.name), result: { rows, times, sealedThroughMicros: sealedThrough(query, starts) } },
  ];
}

/** A window's sealing is news to the sinks even if no row changed. */
export function changesOutput(
  query: GroupedQuery,
  changes: readonly ResultChanges[],
  sealedThroughMicros: number | undefined,
): Output[] {
  const storages = storagesOf(query.output);
  const rows = concatFrames(
    storages,
    changes.map((some) => some.rows),
  );
  const removed = concatFrames(
    storages,
    changes.map((some) => some.removed),
  );
  if (query.mode !== 'update' || (rows.rowCount + removed.rowCount === 0 && sealedThroughMicros === undefined))
    return [];
  const result = {
    rows,
    removed: removed.rowCount > 0 ? removed : undefined,
    sealedThroughMicros,
  };
  return [{ topic: TOPICS.changes(query.name), result }];
}
