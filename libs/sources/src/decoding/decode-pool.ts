import { availableParallelism } from 'node:os';
import { setImmediate as yieldToEvents } from 'node:timers/promises';
import { RequestThread } from '@tidemark/concurrency';
import {
  type Block,
  BlockDecoder,
  blockOf,
  type DecodedBlock,
  type EventSchema,
  freeBlockBuffers,
  recycleBlockBuffer,
} from '@tidemark/formats';
import type { Request } from './serve-decoding.ts';

/** A thread takes as long to start as this much takes to decode, so small runs start none. */
const BYTES_BEFORE_THREADS = 3 << 20;
/** A block smaller than this costs more to send than to decode. */
const MIN_THREAD_BLOCK_BYTES = 32 << 10;
/** More decoders than this only wait for the thread that reads the input. */
const MAX_THREADS = 7;
/** Enough that a thread does not run dry while this one aggregates, or decodes a block of its own. */
const BLOCKS_PER_THREAD = 3;
/** A decoder keeps nothing between blocks, so a larger young heap would hold only garbage. */
const YOUNG_HEAP_MB = 3;

type DecodeThread = RequestThread<Request, DecodedBlock>;

interface Waiting {
  request: Request;
  resolve: (decoded: DecodedBlock | Promise<DecodedBlock>) => void;
}

/** Decodes blocks, on other threads once there is enough work for them. */
export class DecodePool {
  private readonly decoder: BlockDecoder;
  private threadCount: number;
  private readonly threads: DecodeThread[] = [];
  private readonly readyThreads: DecodeThread[] = [];
  /** The blocks for which no thread has room yet. */
  private readonly queue: Waiting[] = [];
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
    return 2 + BLOCKS_PER_THREAD * this.threadCount;
  }

  /** Takes over the block's buffer. */
  async decode(block: Block, latestMicros: number): Promise<DecodedBlock> {
    this.bytesSeen += block.length;
    const request = { block, latestMicros };
    const isForThread =
      this.threadCount > 0 && this.bytesSeen >= BYTES_BEFORE_THREADS && block.length >= MIN_THREAD_BLOCK_BYTES;
    const decoded = await (isForThread ? this.enqueue(request) : this.decodeHere(request));
    recycleBlockBuffer(block.buffer);
    return decoded;
  }

  /** For as long as this thread would only wait for a block, it decodes those that no other has room for. */
  async helpUntil<Result>(awaited: Promise<Result>): Promise<Result> {
    let isSettled = false;
    const settle = (): void => {
      isSettled = true;
    };
    awaited.then(settle, settle);
    while (this.queue.length > 0) {
      await yieldToEvents();
      const waiting = isSettled ? undefined : this.queue.shift();
      if (!waiting) break;
      waiting.resolve(this.decodeHere(waiting.request));
    }
    return awaited;
  }

  private async decodeHere({ block, latestMicros }: Request): Promise<DecodedBlock> {
    return this.decoder.decode(block, latestMicros);
  }

  private enqueue(request: Request): Promise<DecodedBlock> {
    return new Promise((resolve) => {
      this.queue.push({ request, resolve });
      this.dispatch();
    });
  }

  private readonly dispatch = (): void => {
    while (this.queue.length > 0) {
      const thread = this.findThreadWithRoom();
      const waiting = thread && this.queue.shift();
      if (!thread || !waiting) return;
      waiting.resolve(thread.request(waiting.request).finally(this.dispatch));
    }
  };

  private findThreadWithRoom(): DecodeThread | undefined {
    const { threadUrl, threads, readyThreads } = this;
    const areAllBusy = threads.every(({ waitingCount }) => waitingCount > 0);
    if (threadUrl && areAllBusy && threads.length < this.threadCount) this.startThread(threadUrl);
    const [leastBusy] = readyThreads.toSorted((a, b) => a.waitingCount - b.waitingCount);
    return leastBusy?.waitingCount < BLOCKS_PER_THREAD ? leastBusy : undefined;
  }

  /** Blocks are taken in order, so one that waited for a thread to start would hold up all the others. */
  private startThread(url: URL): void {
    const thread: DecodeThread = new RequestThread(url, this.schema, YOUNG_HEAP_MB);
    this.threads.push(thread);
    // A thread that has failed gets a block too, which brings its error to the reader.
    const admit = (): void => {
      if (this.threads.includes(thread)) this.readyThreads.push(thread);
      this.dispatch();
    };
    thread.request({ block: blockOf([], { type: 'text' }), latestMicros: 0 }).then(admit, admit);
  }

  async close(): Promise<void> {
    // A block that was read ahead may still come, and a thread started for it would keep the process alive.
    this.threadCount = this.readyThreads.length = 0;
    await Promise.all(this.threads.splice(0).map((thread) => thread.close()));
    freeBlockBuffers();
  }
}
