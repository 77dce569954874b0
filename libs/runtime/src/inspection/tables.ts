import { decodeRows, STREAMS } from '@tidemark/engine';
import { type Frame, storagesOf } from '@tidemark/formats';
import type { QueryPlan } from '@tidemark/sql';
import type { Outbox, PaneStore } from '@tidemark/store';

/** The rows that update or complete mode has emitted and may still change. */
export async function liveTable(store: PaneStore, query: QueryPlan): Promise<Frame> {
  const panes: string[][] = [];
  for (const startMicros of await store.livePanes(query.name)) {
    const rows = [...(await store.liveRows(query.name, startMicros))];
    if (query.mode === 'complete') rows.sort(([a], [b]) => (a < b ? -1 : 1));
    panes.push(rows.map(([, row]) => row));
  }
  return decodeRows(storagesOf(query.output), panes.flat());
}

/** A query's table as it stands: the final rows that are kept, then the live ones. */
export async function* wholeTable(store: PaneStore & Outbox, query: QueryPlan): AsyncGenerator<Frame> {
  for await (const { rows } of store.results(STREAMS.final(query.name), 0)) yield rows;
  yield await liveTable(store, query);
}
