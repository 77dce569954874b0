import { holding, type Member } from '@tidemark/cluster';
import { Alarm } from '@tidemark/concurrency';
import { PartitionWorker } from '@tidemark/execution';
import type { LateWatch } from '@tidemark/inspection';
import type { LookupTables } from '@tidemark/lookup';
import type { DuckConnection } from '@tidemark/sql';
import type { Lease } from '@tidemark/store';

/** A wake-up can be missed, so an idle partition is also looked at this often. */
const IDLE_POLL_MS = 250;
/**
 * Fewer commits aggregate more. One that moves the watermark is never held back, since a window may wait for it, and nor is
 * the last of a run that is ending.
 */
const COMMIT_GAP_MS = 200;

export interface Shared {
  isPaused: boolean;
  entries: number;
  tables: LookupTables;
  lateWatch: LateWatch;
  onCommit: (partition: number) => void;
}

/** Works on one partition for as long as its lease lasts. */
export class PartitionRunner {
  /** Resolves once the lease is given up, for whatever reason. */
  readonly ended: Promise<void>;
  private readonly stopping = new AbortController();

  constructor(
    private readonly member: Member,
    private readonly partition: number,
    lease: Lease,
    private readonly duckConnection: DuckConnection,
    private readonly shared: Shared,
  ) {
    this.ended = holding(member, lease, this.stopping.signal, (held, signal) => this.run(held, signal)).catch(
      member.onFailure,
    );
  }

  stop(): Promise<void> {
    this.stopping.abort();
    return this.ended;
  }

  private async run(lease: Lease, signal: AbortSignal): Promise<void> {
    const { plan, store, connection } = this.member;
    const worker = await PartitionWorker.start(
      plan,
      store,
      lease,
      this.partition,
      this.duckConnection,
      this.shared.tables,
      { ownPanes: store.sealing.openPanes(this.partition) },
    );
    const alarm = new Alarm();
    let isAwaited = false;
    const listenings = [
      connection.listen(store.channel(this.partition), () => alarm.ring()),
      connection.listen(store.channel('settling'), () => {
        isAwaited = true;
        alarm.ring();
      }),
    ];
    signal.addEventListener('abort', () => alarm.ring());
    try {
      let committed = { ...worker.progress };
      let nextCommitMs = 0;
      while (!signal.aborted) {
        this.shared.lateWatch.observe(worker.progress.counters, worker.progress.watermarkMicros, this.partition);
        const isBusy = !this.shared.isPaused && (await worker.step());
        const { offset, watermarkMicros } = worker.progress;
        const isDue =
          watermarkMicros !== committed.watermarkMicros || performance.now() >= nextCommitMs || (isAwaited && !isBusy);
        if (!isBusy) isAwaited = false;
        if (offset > committed.offset && isDue) {
          await worker.commit();
          this.shared.onCommit(this.partition);
          this.shared.entries += offset - committed.offset;
          committed = { ...worker.progress };
          nextCommitMs = performance.now() + COMMIT_GAP_MS;
        }
        if (!isBusy)
          await alarm.wait(offset > committed.offset ? Math.max(0, nextCommitMs - performance.now()) : IDLE_POLL_MS);
      }
    } finally {
      for (const stopListening of listenings) stopListening();
    }
  }
}
