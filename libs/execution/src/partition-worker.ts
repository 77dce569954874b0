import { checkLayouts } from '@tidemark/catalog';
import { type AggregateThreads, PartitionProcessor, type PartitionProgress } from '@tidemark/engine';
import type { LookupTables } from '@tidemark/lookup';
import type { DuckConnection, PipelinePlan } from '@tidemark/sql';
import type { Lease, PaneStore, WorkerStore } from '@tidemark/store';
import { PartitionFinisher } from './sealing/partition-finisher.ts';
import { stopWith } from './stop-at-limit.ts';

/**
 * The log keeps entries until they are committed, so this bounds its memory. Fewer commits aggregate more, but entries
 * that are kept for longer outlive V8's cheap collections, and the tables of one commit outgrow the processor's cache.
 */
const COMMIT_BYTES = 6 << 20;
/** Each group of a commit is merged into its pane, so a query of many groups commits less often, up to this size. */
const MAX_COMMIT_BYTES = 20 << 20;
const COMMIT_BYTES_PER_GROUP = 256;
/** With more groups in a commit, a longer one saves no time, and its tables are much of the process's memory. */
const MAX_COMMIT_GROUPS = 150_000;
/** A commit may be cut short, so an earlier one's groups are remembered, less this share for each commit since. */
const FADED_SHARE = 1 / 32;

/** Takes one partition's log through the engine, and commits the changes. After any error, make a new one. */
export class PartitionWorker {
  private commitBytes = COMMIT_BYTES;
  private peakGroupCount = 0;

  private constructor(
    private readonly store: WorkerStore,
    private readonly lease: Lease,
    private readonly partition: number,
    private readonly processor: PartitionProcessor,
    private readonly tables: LookupTables,
    private readonly finisher?: PartitionFinisher,
  ) {}

  /** Goes on from what the store holds. With the partition's `ownPanes`, it finishes the windows that it can. */
  static async start(
    plan: PipelinePlan,
    store: WorkerStore,
    lease: Lease,
    partition: number,
    connection: DuckConnection,
    tables: LookupTables,
    { ownPanes, threads }: { ownPanes?: PaneStore; threads?: AggregateThreads } = {},
  ): Promise<PartitionWorker> {
    await checkLayouts(plan, store);
    const progress = (await store.progress())[partition];
    const stored = { progress, changelogs: await store.changelogs(partition), blocks: store.blocks };
    const place = { index: partition, count: store.partitionCount, mayReplay: store.mayGoBack };
    const processor = await PartitionProcessor.restore(plan, connection, stored, place, threads);
    // A table that cannot be read is reported now, and not at the first event.
    await tables.forEvents();
    const finisher = ownPanes && new PartitionFinisher(plan, ownPanes, connection, progress);
    return new PartitionWorker(store, lease, partition, processor, tables, finisher);
  }

  /** Uncommitted entries included. */
  get progress(): PartitionProgress {
    return this.processor.progress;
  }

  /** Applies entries that are waiting, and returns whether there were any. */
  async step(): Promise<boolean> {
    const entries = await this.store.entries(this.partition, this.processor.progress.offset);
    for (const entry of entries) {
      await this.processor.apply(entry, await this.tables.forEvents()).catch((error) => stopWith(error, this.store));
      if (this.processor.pendingBytes >= this.commitBytes) await this.commit();
    }
    return entries.length > 0;
  }

  async commit(): Promise<void> {
    const change = await this.processor.takeChange();
    if (!change) return;
    if (this.finisher) change.finished = await this.finisher.finish(change);
    this.sizeNextCommit(change.panes.reduce((count, { table }) => count + table.groupCount, 0));
    await this.store.commit(this.lease, this.partition, change).catch((error) => stopWith(error, this.store));
  }

  private sizeNextCommit(groupCount: number): void {
    this.peakGroupCount = Math.max(groupCount, this.peakGroupCount * (1 - FADED_SHARE));
    const wantedBytes = this.peakGroupCount > MAX_COMMIT_GROUPS ? 0 : groupCount * COMMIT_BYTES_PER_GROUP;
    this.commitBytes = Math.min(MAX_COMMIT_BYTES, Math.max(COMMIT_BYTES, wantedBytes));
  }
}
