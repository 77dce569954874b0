import { decodeRows } from '@tidemark/engine';
import { type Frame, storagesOf } from '@tidemark/formats';
import type { QueryPlan } from '@tidemark/sql';
import type { PaneStore } from '@tidemark/store';

/** The rows that update or complete mode has emitted and may still change. */
export async function liveTable(store: Pick<PaneStore, 'livePanes' | 'liveRows'>, query: QueryPlan): Promise<Frame> {
  const panes: string[][] = [];
  for (const startMicros of await store.livePanes(query.name)) {
    const rows = [...(await store.liveRows(query.name, startMicros))];
    if (query.mode === 'complete') rows.sort(([a], [b]) => (a < b ? -1 : 1));
    panes.push(rows.map(([, row]) => row));
  }
  return decodeRows(storagesOf(query.output), panes.flat());
}
