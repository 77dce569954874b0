import type { PartitionProgress } from '@tidemark/engine';
import {
  checkGroupCount,
  decodePartial,
  encodePartial,
  type GroupedQuery,
  GroupTable,
  isFinal,
} from '@tidemark/engine';
import { asBuffer } from '@tidemark/formats';
import type { Slot } from '../slots.ts';
import { paneKeysOf, readPaneList } from './pane-lists.ts';

/** A list is not worth merging below this. */
const MIN_BYTES = 32 << 10;
/** What Redis spends on an item beside its bytes. */
const ITEM_BYTES = 64;
/** The newest partials are left alone, so that a sealer that is following the pane need not read all of it again. */
const SPARED_PARTIALS = 4;

interface Growth {
  query: GroupedQuery;
  startMicros: number;
  mergedBytes: number;
  mergedGroups: number;
  addedBytes: number;
  addedCount: number;
}

/** Merges one partition's lists of partials whenever they have doubled, so its work stays in proportion to the changes. */
export class Compactor {
  private readonly panes = new Map<string, Growth>();

  constructor(private readonly slot: Slot) {}

  /** Call it before the partial is written: it refuses one for a pane that this partition alone has filled. */
  added(query: GroupedQuery, startMicros: number, sizeBytes: number): void {
    const key = `${query.name} ${startMicros}`;
    const growth = this.panes.get(key) ?? {
      query,
      startMicros,
      mergedBytes: 0,
      mergedGroups: 0,
      addedBytes: 0,
      addedCount: 0,
    };
    checkGroupCount(query, growth.mergedGroups);
    growth.addedBytes += sizeBytes + ITEM_BYTES;
    growth.addedCount++;
    this.panes.set(key, growth);
  }

  async step(leaseName: string, epoch: string, { operators }: PartitionProgress): Promise<void> {
    for (const [key, growth] of this.panes) {
      const { query, startMicros, mergedBytes, addedBytes, addedCount } = growth;
      if (isFinal(query, startMicros, operators?.[query.name]?.watermarkMicros ?? null)) this.panes.delete(key);
      else if (addedCount > 2 * SPARED_PARTIALS && addedBytes > Math.max(mergedBytes, MIN_BYTES))
        await this.merge(growth, leaseName, epoch);
    }
  }

  private async merge(growth: Growth, leaseName: string, epoch: string): Promise<void> {
    const { slot } = this;
    const { query, startMicros } = growth;
    const keys = { ...paneKeysOf(slot, query, startMicros), sketches: [] };
    const { count, partials } = await readPaneList(slot, keys, startMicros, 0);
    const table = new GroupTable(query);
    for (const partial of partials.slice(0, -SPARED_PARTIALS)) table.absorb(decodePartial(partial));
    const merger = asBuffer(encodePartial(table.partial()));
    await slot.run(
      'compact',
      [slot.key('leases'), keys.index, keys.list],
      [leaseName, epoch, startMicros, count - SPARED_PARTIALS, merger],
    );
    Object.assign(growth, { mergedBytes: merger.length, mergedGroups: table.groupCount, addedBytes: 0, addedCount: 0 });
  }
}
