import { formatCount, formatSize, MICROS_PER_MS, TidemarkError } from '@tidemark/common';
import type { EventsEntry } from '@tidemark/engine';
import { BlockDecoder, DamagedInputError, readBlocks, recycleBlockBuffer } from '@tidemark/formats';
import type { FormatConfig } from '@tidemark/pipeline';
import { entryOf } from '@tidemark/sources';
import type { PipelinePlan } from '@tidemark/sql';

/** A gzipped body may inflate to this many times `max_body`. */
const MAX_INFLATION = 8;
/** Past this, a body is taken for the wrong format, and is not copied line by line into the dead letters. */
const MAX_REJECTED = 50_000;
const CHUNK_BYTES = 256 << 10;

/** A request that was refused whole. Nothing of it is stored. */
export class RefusedRequest extends TidemarkError {
  constructor(
    readonly reason: 'unreadable' | 'too-large' | 'backlog' | 'key-reused',
    what: string,
    remedy: string,
  ) {
    super(what, remedy);
  }
}

export interface DecodedRequest {
  /** Consecutive stretches of the body. */
  entries: EventsEntry[];
  lineCount: number;
  maxEventMicros?: number;
}

async function* chunksOf(body: Buffer): AsyncGenerator<Buffer> {
  for (let start = 0; start < body.length; start += CHUNK_BYTES) yield body.subarray(start, start + CHUNK_BYTES);
}

export class RequestDecoder {
  private readonly decoder: BlockDecoder;

  constructor(
    private readonly plan: PipelinePlan,
    private readonly now: () => number,
  ) {
    this.decoder = new BlockDecoder(plan.schema);
  }

  async decode(body: Buffer, format: FormatConfig, origin: string): Promise<DecodedRequest> {
    const { schema, pipeline } = this.plan;
    const latestMicros = (this.now() + (pipeline.time?.maxFutureMs ?? 0)) * MICROS_PER_MS;
    const maxBytes = pipeline.ingest.maxBodyBytes * MAX_INFLATION;
    const request: DecodedRequest = { entries: [], lineCount: 0 };
    let [sizeBytes, rejected] = [0, 0];
    try {
      for await (const block of readBlocks(chunksOf(body), format, schema.columns)) {
        sizeBytes += block.length;
        if (sizeBytes > maxBytes || block.fault) {
          throw new RefusedRequest(
            'too-large',
            block.fault?.replace(/;.*/, '.') ?? `the body inflates to over ${formatSize(maxBytes)}.`,
            'Send fewer or smaller events.',
          );
        }
        const decoded = this.decoder.decode(block, latestMicros);
        recycleBlockBuffer(block.buffer);
        request.entries.push(entryOf(schema, origin, block, decoded, request.lineCount + block.skippedLines));
        request.lineCount += block.skippedLines + decoded.lineCount;
        if (decoded.maxEventMicros !== undefined)
          request.maxEventMicros = Math.max(decoded.maxEventMicros, request.maxEventMicros ?? decoded.maxEventMicros);
        rejected += decoded.rejected.length;
        if (rejected <= MAX_REJECTED) continue;
        throw new RefusedRequest(
          'unreadable',
          `over ${formatCount(MAX_REJECTED)} lines are not events, such as: ${decoded.rejected[0].reason}.`,
          'Check the Content-Type.',
        );
      }
    } catch (error) {
      throw error instanceof DamagedInputError
        ? new RefusedRequest('unreadable', `${error.message}.`, 'Send the body again.')
        : error;
    }
    return request;
  }
}
