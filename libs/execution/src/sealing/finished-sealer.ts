import {
  checkGroupCount,
  type FinishedPane,
  finalOutput,
  type GroupedQuery,
  isFinal,
  mergeSketches,
  sketchesOutput,
} from '@tidemark/engine';
import { concatFrames, storagesOf } from '@tidemark/formats';
import type { PaneStore } from '@tidemark/store';
import type { PaneSealer } from './pane-sealer.ts';
import type { Publisher } from './publisher.ts';
import { BATCH_GROUPS, BATCH_PANES, type QuerySealer } from './query-sealer.ts';

/** For a query whose windows the workers finish. It publishes each window's parts together. */
export class FinishedSealer implements QuerySealer {
  constructor(
    readonly query: GroupedQuery,
    private readonly store: PaneStore,
    private readonly publisher: Publisher,
    /** Takes over from the first window that some partition has not finished. */
    private readonly fallback: PaneSealer,
  ) {}

  async step(watermarkMicros: number | null): Promise<boolean> {
    const { query, store } = this;
    const due = (await store.panes(query)).filter(({ startMicros }) => isFinal(query, startMicros, watermarkMicros));
    const batch: FinishedPane[] = [];
    let rowCount = 0;
    for (const { startMicros } of due) {
      const parts = await store.readFinished?.(query, startMicros);
      if (!parts) return this.emit(batch).then(() => this.fallback.step(watermarkMicros, false));
      const window = this.join(parts);
      batch.push(window);
      rowCount += window.rows.rowCount;
      if (rowCount < BATCH_GROUPS && batch.length < BATCH_PANES) continue;
      await this.emit(batch.splice(0));
      rowCount = 0;
    }
    await this.emit(batch);
    return due.length > 0;
  }

  private join(parts: readonly FinishedPane[]): FinishedPane {
    const { query } = this;
    const groupCount = parts.reduce((count, part) => count + part.groupCount, 0);
    checkGroupCount(query, groupCount);
    const rows = concatFrames(
      storagesOf(query.output),
      parts.map((part) => part.rows),
    );
    return { ...parts[0], rows, groupCount, sketches: mergeSketches(parts.map((part) => part.sketches)) };
  }

  private async emit(windows: readonly FinishedPane[]): Promise<void> {
    const { query } = this;
    if (windows.length === 0) return;
    const sealed = windows.map(({ startMicros }) => startMicros);
    const outputs = [
      ...finalOutput(
        query,
        sealed,
        windows.map(({ rows }) => rows),
      ),
      ...sketchesOutput(
        query,
        sealed,
        windows.map(({ sketches }) => sketches),
      ),
    ];
    await this.publisher.publish({ query, outputs, sealed, emitted: [], liveRows: [] });
  }
}
