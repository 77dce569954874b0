// Streams of what a file holds.

import type { FileHandle } from 'node:fs/promises';
import {
  allocateBlockBuffer,
  BLOCK_PADDING_BYTES,
  CHUNK_BYTES,
  offerChunk,
  recycleBlockBuffer,
  withdrawChunk,
} from '@tidemark/formats';

/** A chunk ends at a newline if there is one this near its end. */
const MAX_REREAD_BYTES = 64 << 10;

/** The file under a name is no longer the one that was listed, or has lost bytes that it had. */
export class FileChangedError extends Error {}

/**
 * Streams a range, reading the next chunk while one is in use. A chunk of whole lines can become a block as it is. `check`
 * follows each read, and throws if its bytes cannot be trusted.
 */
export async function* readChunks(
  file: FileHandle,
  start: number,
  end: number,
  check?: () => Promise<void>,
): AsyncGenerator<Buffer> {
  const readAt = async (position: number): Promise<Buffer> => {
    const length = Math.min(CHUNK_BYTES, end - position);
    const buffer = allocateBlockBuffer(length + BLOCK_PADDING_BYTES);
    const { bytesRead } = await file.read(buffer, 0, length, position);
    if (bytesRead === 0) throw new FileChangedError();
    await check?.();
    const tailStart = bytesRead - MAX_REREAD_BYTES;
    const newline = bytesRead === CHUNK_BYTES ? buffer.subarray(tailStart, bytesRead).lastIndexOf(10) : -1;
    return buffer.subarray(0, newline < 0 ? bytesRead : tailStart + newline + 1);
  };
  let ahead: Promise<Buffer> | undefined;
  try {
    for (let position = start; position < end; ) {
      const chunk = await (ahead ?? readAt(position));
      position += chunk.length;
      ahead = position < end ? readAt(position) : undefined;
      // A failure surfaces at the next turn's await; until then it must not count as unhandled.
      ahead?.catch(() => {});
      offerChunk(chunk);
      try {
        yield chunk;
      } finally {
        if (withdrawChunk(chunk)) recycleBlockBuffer(chunk.buffer);
      }
    }
  } finally {
    // The file must not be closed under a read.
    await ahead?.then(
      ({ buffer }) => recycleBlockBuffer(buffer),
      () => {},
    );
  }
}

/** The bytes of a stream from `start` to `end`. */
export async function* sliceChunks(chunks: AsyncIterable<Buffer>, start: number, end: number): AsyncGenerator<Buffer> {
  let at = 0;
  for await (const chunk of chunks) {
    if (at + chunk.length > start) yield chunk.subarray(Math.max(0, start - at), end - at);
    at += chunk.length;
    if (at >= end) return;
  }
}
