import { checkGroupCount, checkKeptBytes, decodePartial, type GroupedQuery, GroupTable } from '@tidemark/engine';
import { allRows, vectorOf } from '@tidemark/formats';
import { Pane } from '../../pane.ts';
import type { Slot } from '../slots.ts';
import { paneKeysOf, readPaneList } from './pane-lists.ts';

/** For this long after its next trigger is due, workers spare what a pane's sealer has yet to read. */
const FOLLOWING_MS = 30_000;

/** A pane merged over the partitions, which can catch up by reading only what they have added. */
export class MergedPane {
  pane: Pane;
  private counts: number[];

  constructor(
    private readonly partitions: readonly Slot[],
    readonly query: GroupedQuery,
    private readonly startMicros: number,
    private readonly isFollowed: boolean,
  ) {
    this.pane = new Pane(new GroupTable(query));
    this.counts = partitions.map(() => 0);
  }

  async catchUp(): Promise<void> {
    const { query, startMicros } = this;
    const followingMs = this.isFollowed ? Math.ceil(query.config.triggerMs) + FOLLOWING_MS : 0;
    const readings = await Promise.all(
      this.partitions.map((slot, index) =>
        readPaneList(slot, paneKeysOf(slot, query, startMicros), startMicros, this.counts[index], followingMs),
      ),
    );
    // What a partition has merged since cannot be told apart from what was read before.
    if (readings.some(({ isLater }, index) => !isLater && this.counts[index] > 0)) {
      this.pane = new Pane(new GroupTable(query));
      this.counts.fill(0);
      return this.catchUp();
    }
    for (const { partials, sketches } of readings) {
      for (const partial of partials) {
        this.pane.absorb(query, decodePartial(partial));
        const { groupCount, keptBytes } = this.pane.table(query);
        checkGroupCount(query, groupCount);
        checkKeptBytes(query, keptBytes);
      }
      for (const [index, sketch] of sketches.entries()) {
        if (sketch.length > 0)
          this.pane
            .table(query)
            .sketches[index].absorb({ rowCount: 1, vectors: [vectorOf('bytes', [sketch])] }, allRows(1));
      }
    }
    this.counts = readings.map(({ count }) => count);
    this.pane.version = this.counts.reduce((sum, count) => sum + count, 0);
  }
}
