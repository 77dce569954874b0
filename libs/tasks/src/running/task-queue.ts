import { messageOf, RunError } from '@tidemark/common';
import { rest } from '@tidemark/concurrency';
import type { RedisClient } from '@tidemark/redis';
import { Queue, Worker } from 'bullmq';
import type { Attempt } from '../table/task-table.ts';

const QUEUE_NAME = 'tasks';
const LOCK_MS = 5000;
const STALL_CHECK_MS = 1000;
const CLOSE_TIMEOUT_MS = 2000;

export interface QueuePlace {
  /** One that waits out an outage. The queue closes it. */
  client: RedisClient;
  /** It needs a hash tag, so that all the queue's keys share a slot. */
  prefix: string;
}

/**
 * Deals tasks to runners, one each at a time. A job says only that a task is due, and is made again for as long as the
 * task table says so. So a job that Redis loses, fails or gives out twice changes nothing.
 */
export class TaskQueue {
  private readonly client: RedisClient;
  private readonly queue: Queue<{ id: number }>;
  private readonly worker: Worker<{ id: number }>;
  private isOffering = false;

  constructor(
    { client, prefix }: QueuePlace,
    attempt: (id: number) => Promise<void>,
    private readonly onFailure: (error: unknown) => void,
  ) {
    this.client = client;
    const options = { connection: client, prefix, skipVersionCheck: true };
    this.queue = new Queue(QUEUE_NAME, { ...options, streams: { events: { maxLen: 100 } } });
    this.worker = new Worker(QUEUE_NAME, (job) => attempt(job.data.id), {
      ...options,
      lockDuration: LOCK_MS,
      stalledInterval: STALL_CHECK_MS,
      runRetryDelay: STALL_CHECK_MS,
    });
    // An outage of Redis is reported by the service's other work, which meets it too.
    for (const emitter of [client, this.queue, this.worker]) (emitter as NodeJS.EventEmitter).on('error', () => {});
  }

  /** Does not wait, since Redis may be away. Until it answers, further offers are dropped. */
  offer(due: readonly Attempt[]): void {
    if (this.isOffering || due.length === 0) return;
    this.isOffering = true;
    // BullMQ ignores a job whose id it holds. With the attempt in the id, a dead runner's job does not block the next.
    const jobs = due.map(({ id, attempts }) => ({
      name: 'task',
      data: { id },
      opts: { jobId: `${id}-${attempts}`, removeOnComplete: true, removeOnFail: true },
    }));
    void this.queue
      .addBulk(jobs)
      .catch((error) => this.onFailure(new RunError(`cannot queue tasks in Redis: ${messageOf(error)}`)))
      .finally(() => {
        this.isOffering = false;
      });
  }

  /** BullMQ would wait for ever for a Redis that is away. */
  async close(): Promise<void> {
    const closed = new AbortController();
    void Promise.allSettled([this.worker.close(), this.queue.close()]).then(() => closed.abort());
    await rest(CLOSE_TIMEOUT_MS, closed.signal);
    this.worker.disconnect().catch(() => {});
    this.client.disconnect();
  }
}
