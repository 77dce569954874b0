import { availableParallelism } from 'node:os';
import { RequestThread } from '@tidemark/concurrency';
import type { AggregateThreads, ShardReply, ShardRequest } from '@tidemark/engine';

/** One thread deals the rows out and merges the commits, so more than this would only wait for it. */
const MAX_THREADS = 7;
/** A thread keeps its tables outside the heap. */
const YOUNG_HEAP_MB = 3;

/** With fewer cores than this, decoding has a use for them all. */
const MIN_CORES = 4;

function countSpareCores(): number {
  return availableParallelism() < MIN_CORES ? 0 : Math.min(MAX_THREADS, availableParallelism() - 1);
}

/** The threads that aggregates spread over. Each starts when it is first asked for. */
export class AggregatePool implements AggregateThreads {
  readonly minRows = 50_000;
  readonly minTableBytes = 256 << 10;
  private readonly threads = new Map<number, RequestThread<ShardRequest, ShardReply>>();

  /** Undefined for no threads. */
  static create(url: URL, count = countSpareCores()): AggregatePool | undefined {
    return count > 0 ? new AggregatePool(url, count) : undefined;
  }

  private constructor(
    private readonly url: URL,
    readonly count: number,
  ) {}

  request(index: number, request: ShardRequest): Promise<ShardReply> {
    const thread = this.threads.get(index) ?? new RequestThread(this.url, undefined, YOUNG_HEAP_MB);
    this.threads.set(index, thread);
    return thread.request(request);
  }

  async close(): Promise<void> {
    await Promise.all([...this.threads.values()].map((thread) => thread.close()));
  }
}
