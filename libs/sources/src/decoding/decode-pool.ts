import { availableParallelism } from 'node:os';
import { RequestThread } from '@tidemark/concurrency';
import { type Block, BlockDecoder, type DecodedBlock, type EventSchema, recycleBlockBuffer } from '@tidemark/formats';
import type { Reply, Request } from './serve-decoding.ts';

/** A thread takes as long to start as this much takes to decode, so small runs start none. */
const BYTES_BEFORE_THREADS = 4 << 20;
/** A block smaller than this costs more to send than to decode. */
const MIN_THREAD_BLOCK_BYTES = 32 << 10;
/** More decoders than this only wait for the thread that reads the input. */
const MAX_THREADS = 7;
/** Enough that a thread does not run dry while this one aggregates, or decodes a block of its own. */
const BLOCKS_PER_THREAD = 2;
/** A decoder keeps nothing between blocks, so a larger young heap would hold only garbage. */
const YOUNG_HEAP_MB = 3;

type DecodeThread = RequestThread<Request, Reply>;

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
    const { decoded, buffer } = thread
      ? await thread.request({ block, latestMicros }, [block.buffer])
      : { decoded: this.decoder.decode(block, latestMicros), buffer: block.buffer };
    recycleBlockBuffer(buffer);
    return decoded;
  }

  /** When every thread is behind, decoding is what holds the run back, and so this one helps. */
  private threadFor(block: Block): DecodeThread | undefined {
    const { threadUrl, threads } = this;
    if (!threadUrl || this.bytesSeen < BYTES_BEFORE_THREADS || block.length < MIN_THREAD_BLOCK_BYTES) return undefined;
    const areAllBusy = threads.every(({ waitingCount }) => waitingCount > 0);
    if (areAllBusy && threads.length < this.threadCount)
      threads.push(new RequestThread(threadUrl, this.schema, YOUNG_HEAP_MB));
    const [leastBusy] = threads.toSorted((a, b) => a.waitingCount - b.waitingCount);
    return leastBusy?.waitingCount < BLOCKS_PER_THREAD ? leastBusy : undefined;
  }

  async close(): Promise<void> {
    // A block that was read ahead may still come, and a thread started for it would keep the process alive.
    this.threadCount = 0;
    await Promise.all(this.threads.splice(0).map((thread) => thread.close()));
  }
}
