import { availableParallelism } from 'node:os';
import { Worker } from 'node:worker_threads';
import { type Block, BlockDecoder, type DecodedBlock, type EventSchema, recycleBlockBuffer } from '@tidemark/formats';
import type { Reply, Request } from './serve-decoding.ts';

/** A thread takes as long to start as this much takes to decode, so small runs start none. */
const BYTES_BEFORE_THREADS = 4 << 20;
/** A block smaller than this costs more to send than to decode. */
const MIN_THREAD_BLOCK_BYTES = 32 << 10;
/** More decoders than this only wait for the thread that aggregates. */
const MAX_THREADS = 3;
/** Enough that a thread does not run dry while this one aggregates, or decodes a block of its own. */
const BLOCKS_PER_THREAD = 3;
/** A decoder keeps nothing between blocks, so a larger young heap would hold only garbage. */
const YOUNG_HEAP_MB = 3;

class DecodeThread {
  readonly waiting: { resolve: (decoded: DecodedBlock) => void; reject: (error: unknown) => void }[] = [];
  private readonly worker: Worker;
  private failure?: unknown;

  constructor(url: URL, schema: EventSchema) {
    this.worker = new Worker(url, { workerData: schema, resourceLimits: { maxYoungGenerationSizeMb: YOUNG_HEAP_MB } });
    this.worker.on('message', ({ decoded, buffer }: Reply) => {
      recycleBlockBuffer(buffer);
      this.waiting.shift()?.resolve(decoded);
    });
    this.worker.on('error', (error) => {
      this.failure = error;
      for (const { reject } of this.waiting.splice(0)) reject(error);
    });
  }

  decode(request: Request): Promise<DecodedBlock> {
    if (this.failure) return Promise.reject(this.failure);
    this.worker.postMessage(request, [request.block.buffer]);
    return new Promise((resolve, reject) => this.waiting.push({ resolve, reject }));
  }

  async close(): Promise<void> {
    await this.worker.terminate();
  }
}

/** Decodes blocks, on other threads once there is enough work for them. */
export class DecodePool {
  private readonly decoder: BlockDecoder;
  private threadCount: number;
  private threads: DecodeThread[] = [];
  private bytesSeen = 0;

  constructor(
    private readonly schema: EventSchema,
    private readonly threadUrl?: URL,
  ) {
    this.decoder = new BlockDecoder(schema);
    this.threadCount = threadUrl ? Math.min(MAX_THREADS, availableParallelism() - 1) : 0;
  }

  /** How many blocks in flight keep every thread busy. */
  get depth(): number {
    return 2 + (BLOCKS_PER_THREAD + 1) * this.threadCount;
  }

  /** Takes over the block's buffer. */
  async decode(block: Block, latestMicros: number): Promise<DecodedBlock> {
    this.bytesSeen += block.length;
    const thread = this.threadFor(block);
    if (thread) return thread.decode({ block, latestMicros });
    const decoded = this.decoder.decode(block, latestMicros);
    recycleBlockBuffer(block.buffer);
    return decoded;
  }

  /** When every thread is behind, decoding is what holds the run back, and so this one helps. */
  private threadFor(block: Block): DecodeThread | undefined {
    const { threadUrl, threads } = this;
    if (!threadUrl || this.bytesSeen < BYTES_BEFORE_THREADS || block.length < MIN_THREAD_BLOCK_BYTES) return undefined;
    while (threads.length < this.threadCount) threads.push(new DecodeThread(threadUrl, this.schema));
    const [leastBusy] = threads.toSorted((a, b) => a.waiting.length - b.waiting.length);
    return leastBusy?.waiting.length < BLOCKS_PER_THREAD ? leastBusy : undefined;
  }

  async close(): Promise<void> {
    // A block that was read ahead may still come, and a thread started for it would keep the process alive.
    this.threadCount = 0;
    await Promise.all(this.threads.splice(0).map((thread) => thread.close()));
  }
}
