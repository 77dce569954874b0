import { decodeLiveRows, type LiveRows, NO_LIVE_ROWS } from '@tidemark/engine';
import { allRows, compareBytes, concatFrames, type Frame, storagesOf, takeRows } from '@tidemark/formats';
import type { QueryPlan } from '@tidemark/sql';
import type { PaneStore } from '@tidemark/store';

function sortByIdentity(rows: LiveRows): LiveRows {
  const { bytes, offsets } = rows.vectors[0];
  const compare = (a: number, b: number): number =>
    compareBytes(bytes, offsets[a], offsets[a + 1], bytes, offsets[b], offsets[b + 1]);
  return takeRows(rows, allRows(rows.rowCount).toSorted(compare));
}

/** The rows that update or complete mode has emitted and may still change. */
export async function liveTable(store: Pick<PaneStore, 'livePanes' | 'liveRows'>, query: QueryPlan): Promise<Frame> {
  const panes: Frame[] = [];
  for (const startMicros of await store.livePanes(query.name)) {
    const rows = await store.liveRows(query.name, startMicros);
    panes.push(decodeLiveRows(query, query.mode === 'complete' ? sortByIdentity(rows) : rows));
  }
  return concatFrames(storagesOf(query.output), panes);
}

/** As `liveTable`, some at a time, for a result that may be larger than memory. Undefined unless it has spilled. */
export function scanSpilledTable(
  store: Pick<PaneStore, 'spilledLiveRows'>,
  query: QueryPlan,
): Iterable<Frame> | undefined {
  function* decode(scanned: Iterable<LiveRows>): Generator<Frame> {
    for (const rows of scanned) yield decodeLiveRows(query, rows);
    // Even an empty table must replace the last.
    yield decodeLiveRows(query, NO_LIVE_ROWS);
  }
  const scanned = store.spilledLiveRows?.(query.name);
  return scanned && decode(scanned);
}
