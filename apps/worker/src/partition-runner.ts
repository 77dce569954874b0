import { holding, type Member } from '@tidemark/cluster';
import { Alarm, PartitionWorker } from '@tidemark/runtime';
import type { Session } from '@tidemark/sql';
import type { Lease } from '@tidemark/store';

/** A wake-up can be missed, so an idle partition is also looked at this often. */
const IDLE_POLL_MS = 250;

export interface Shared {
  isPaused: boolean;
  entries: number;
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
    private readonly session: Session,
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
    const worker = await PartitionWorker.start(plan, store, lease, this.partition, this.session);
    const alarm = new Alarm();
    const stopListening = connection.listen(store.channel(this.partition), () => alarm.ring());
    signal.addEventListener('abort', () => alarm.ring());
    try {
      while (!signal.aborted) {
        const { offset } = worker.progress;
        if (this.shared.isPaused || !(await worker.step())) await alarm.wait(IDLE_POLL_MS);
        await worker.commit();
        this.shared.entries += worker.progress.offset - offset;
      }
    } finally {
      stopListening();
    }
  }
}
