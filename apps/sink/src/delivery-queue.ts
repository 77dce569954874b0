import type { Member } from '@tidemark/cluster';
import { rest } from '@tidemark/concurrency';
import { slotPrefix } from '@tidemark/store/redis';
import { Queue, Worker } from 'bullmq';

const QUEUE_NAME = 'deliveries';
/** A sink is never given up on. */
const ENDLESS = 2 ** 31 - 1;
const STALL_CHECK_MS = 1000;
const CLOSE_TIMEOUT_MS = 2000;

/** One job for each sink that is due, named by the sink's id. */
export class DeliveryQueue {
  /** Redis refused the last job, as it does when it is out of memory. */
  isRefusing = false;
  private readonly client: ReturnType<Member['connection']['retryingClient']>;
  private readonly queue: Queue;
  private readonly worker: Worker;
  /** Sinks whose job is on its way to Redis, and whether they were asked for again meanwhile. */
  private readonly adding = new Map<string, boolean>();

  constructor(
    { connection, store, leaseTtlMs }: Member,
    sinkCount: number,
    backoffMs: (failures: number) => number,
    deliver: (id: string) => Promise<void>,
  ) {
    this.client = connection.retryingClient();
    // The prefix has a hash tag, so that all the queue's keys share a slot.
    const options = { connection: this.client, prefix: slotPrefix(store.name, 'jobs'), skipVersionCheck: true };
    this.queue = new Queue(QUEUE_NAME, { ...options, streams: { events: { maxLen: 100 } } });
    this.worker = new Worker(QUEUE_NAME, (job) => deliver(job.name), {
      ...options,
      concurrency: Math.max(1, sinkCount),
      lockDuration: leaseTtlMs,
      stalledInterval: STALL_CHECK_MS,
      maxStalledCount: ENDLESS,
      runRetryDelay: STALL_CHECK_MS,
      settings: { backoffStrategy: backoffMs },
    });
    // An outage of Redis is reported by the sweep, which meets it too.
    for (const emitter of [this.queue, this.worker]) (emitter as NodeJS.EventEmitter).on('error', () => {});
  }

  /** Does nothing if the sink's job is waiting. If it is running, one more follows it. */
  add(id: string): void {
    const isOnItsWay = this.adding.has(id);
    this.adding.set(id, isOnItsWay);
    if (isOnItsWay) return;
    const retries = { attempts: ENDLESS, backoff: { type: 'custom' }, stackTraceLimit: 0 };
    const added = this.queue.add(
      id,
      {},
      { ...retries, deduplication: { id, keepLastIfActive: true }, removeOnComplete: true, removeOnFail: true },
    );
    void added
      .then(
        () => false,
        () => true,
      )
      .then((isRefused) => {
        this.isRefusing = isRefused;
        const isWantedAgain = this.adding.get(id);
        this.adding.delete(id);
        if (isWantedAgain && !isRefused) this.add(id);
      });
  }

  /** BullMQ would wait for ever for a Redis that is away. */
  async close(): Promise<void> {
    const timeout = new AbortController();
    const closed = Promise.allSettled([this.worker.close(), this.queue.close()]);
    await Promise.race([closed, rest(CLOSE_TIMEOUT_MS, timeout.signal)]);
    timeout.abort();
    this.worker.disconnect().catch(() => {});
    this.client.disconnect();
  }
}
