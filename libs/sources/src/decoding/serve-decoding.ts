// Exported apart from the sources, so that a thread loads the decoder and nothing else.

import { parentPort, workerData } from 'node:worker_threads';
import { type Block, BlockDecoder } from '@tidemark/formats';

export interface Request {
  block: Block;
  latestMicros: number;
}

/** The body of a decoding thread. The application bundles a file that calls this, and passes its URL to the pool. */
export function serveDecoding(): void {
  const decoder = new BlockDecoder(workerData);
  parentPort?.on('message', ({ block, latestMicros }: Request) => {
    const decoded = decoder.decode(block, latestMicros);
    parentPort?.postMessage(decoded, [decoded.events.buffer]);
  });
}
