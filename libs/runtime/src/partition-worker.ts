import { PartitionProcessor, type PartitionProgress } from '@tidemark/engine';
import type { PipelinePlan, Session } from '@tidemark/sql';
import type { PartitionStore } from '@tidemark/store';

/** The log keeps entries until they are committed, so this bounds its memory. Fewer commits aggregate more. */
const COMMIT_BYTES = 16 << 20;

/** Takes one partition's log through the engine, and commits the changes. */
export class PartitionWorker {
  private readonly processor: PartitionProcessor;

  constructor(
    plan: PipelinePlan,
    private readonly store: PartitionStore,
    private readonly partition: number,
    progress: PartitionProgress,
    session: Session,
  ) {
    this.processor = new PartitionProcessor(plan, session, progress);
  }

  /** Uncommitted entries included. */
  get progress(): PartitionProgress {
    return this.processor.progress;
  }

  /** Applies the entries that are waiting. */
  async step(): Promise<void> {
    for (const entry of await this.store.entries(this.partition, this.processor.progress.offset)) {
      await this.processor.apply(entry);
      if (entry.type === 'marker' || this.processor.pendingBytes >= COMMIT_BYTES) await this.commit();
    }
  }

  async commit(): Promise<void> {
    const change = this.processor.takeChange();
    if (change) await this.store.commit(this.partition, change);
  }
}
