// Exported apart from the sources, so that a thread loads the decoder and nothing else.

import { parentPort, workerData } from 'node:worker_threads';
import { type Block, BlockDecoder, type DecodedBlock } from '@tidemark/formats';

export interface Request {
  block: Block;
  latestMicros: number;
}

export interface Reply {
  decoded: DecodedBlock;
  buffer: ArrayBuffer;
}

/** The body of a decoding thread. The application bundles a file that calls this, and passes its URL to the pool. */
export function serveDecoding(): void {
  const decoder = new BlockDecoder(workerData);
  parentPort?.on('message', ({ block, latestMicros }: Request) => {
    const decoded = decoder.decode(block, latestMicros);
    const reply: Reply = { decoded, buffer: block.buffer };
    parentPort?.postMessage(reply, [decoded.events.buffer, block.buffer]);
  });
}
