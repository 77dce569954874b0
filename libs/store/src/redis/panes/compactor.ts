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
import { type PaneKeys, paneKeysOf, readPaneList } from './pane-lists.ts';

/** A list is not worth merging below this. */
const MIN_BYTES = 32 << 10;
/** What Redis spends on an item beside its bytes. */
const ITEM_BYTES = 64;
/** A list is not worth merging with fewer new partials than this. */
const MIN_PARTIALS = 8;
/** The newest partials are left alone, in case a sealer begins to follow the pane. */
const SPARED_PARTIALS = 4;
/** The most by which a list may outgrow its merger, as a multiple and in bytes, beyond the doubling that it always may. */
const MAX_GROWTH = 8;
const MAX_ADDED_BYTES = 16 << 20;

interface Growth {
  query: GroupedQuery;
  startMicros: number;
  mergedGroups: number;
  /** What must be added before the next merger. */
  dueBytes: number;
  addedBytes: number;
  /** The size of each partial since the merger. */
  added: number[];
}

const sum = (numbers: readonly number[]): number => numbers.reduce((total, one) => total + one, 0);

/**
 * Where keys seldom repeat, a merger frees little. The share that it frees grows about as its input does, so the next waits
 * until that would be half.
 */
function findDueBytes(mergerBytes: number, inputBytes: number): number {
  const freedShare = Math.max(0, 1 - mergerBytes / inputBytes);
  const growth = Math.min(MAX_GROWTH, 0.5 / freedShare);
  return Math.max(MIN_BYTES, mergerBytes, Math.min(growth * mergerBytes, MAX_ADDED_BYTES));
}

/** Merges one partition's lists of partials once they have at least doubled, so its work stays in proportion to the changes. */
export class Compactor {
  private readonly panes = new Map<string, Growth>();

  constructor(private readonly slot: Slot) {}

  /** Call it before the partial is written: it refuses one for a pane that this partition alone has filled. */
  added(query: GroupedQuery, startMicros: number, sizeBytes: number): void {
    const key = `${query.name} ${startMicros}`;
    const growth = this.panes.get(key) ?? {
      query,
      startMicros,
      mergedGroups: 0,
      dueBytes: MIN_BYTES,
      addedBytes: 0,
      added: [],
    };
    checkGroupCount(query, growth.mergedGroups);
    growth.addedBytes += sizeBytes + ITEM_BYTES;
    growth.added.push(sizeBytes + ITEM_BYTES);
    this.panes.set(key, growth);
  }

  async step(leaseName: string, epoch: string, { operators }: PartitionProgress): Promise<void> {
    for (const [key, growth] of this.panes) {
      const { query, startMicros, dueBytes, addedBytes, added } = growth;
      if (isFinal(query, startMicros, operators?.[query.name]?.watermarkMicros ?? null)) this.panes.delete(key);
      else if (added.length > MIN_PARTIALS && addedBytes > dueBytes) await this.merge(growth, leaseName, epoch);
    }
  }

  /** How many of the newest partials to leave. A sealer that follows the pane would otherwise have to read all of it again. */
  private async countSpared({ startMicros, dueBytes, addedBytes }: Growth, keys: PaneKeys): Promise<number> {
    const { slot } = this;
    // A sealer that is this far behind is not waited for.
    if (addedBytes > 2 * Math.max(dueBytes, MAX_ADDED_BYTES)) return SPARED_PARTIALS;
    const [read, count] = await Promise.all([
      slot.call('GET', keys.followed),
      slot.call('HGET', keys.index, startMicros),
    ]);
    return Math.max(SPARED_PARTIALS, read === null ? 0 : Number(count) - Number(read));
  }

  private async merge(growth: Growth, leaseName: string, epoch: string): Promise<void> {
    const { slot } = this;
    const { query, startMicros, added } = growth;
    const keys = { ...paneKeysOf(slot, query, startMicros), sketches: [] };
    const sparedCount = await this.countSpared(growth, keys);
    const sparedBytes = sum(added.slice(-sparedCount));
    if (2 * (growth.addedBytes - sparedBytes) < growth.dueBytes) return;
    const { count, partials } = await readPaneList(slot, keys, startMicros, 0);
    const merged = partials.slice(0, -sparedCount);
    const table = new GroupTable(query);
    for (const partial of merged) table.absorb(decodePartial(partial));
    const merger = asBuffer(encodePartial(table.partial()));
    await slot.run(
      'compact',
      [slot.key('leases'), keys.index, keys.list],
      [leaseName, epoch, startMicros, count - sparedCount, merger],
    );
    Object.assign(growth, {
      mergedGroups: table.groupCount,
      dueBytes: findDueBytes(merger.length, sum(merged.map(({ length }) => length))),
      addedBytes: sparedBytes,
      added: added.slice(-sparedCount),
    });
  }
}
