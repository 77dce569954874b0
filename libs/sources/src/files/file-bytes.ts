// Streams of what a file holds.

import type { FileHandle } from 'node:fs/promises';
import { allocateBlockBuffer, CHUNK_BYTES, recycleBlockBuffer } from '@tidemark/formats';

/** The file under a name is no longer the one that was listed, or has lost bytes that it had. */
export class FileChangedError extends Error {}

/**
 * Streams a range through two buffers, reading one while the other is in use. `check` follows each read, and throws if
 * its bytes cannot be trusted.
 */
export async function* readChunks(
  file: FileHandle,
  start: number,
  end: number,
  check?: () => Promise<void>,
): AsyncGenerator<Buffer> {
  const buffers: Buffer<ArrayBuffer>[] = [];
  const readAt = async (position: number, turn: number): Promise<Buffer> => {
    const length = Math.min(CHUNK_BYTES, end - position);
    buffers[turn] ??= allocateBlockBuffer(length);
    const { bytesRead } = await file.read(buffers[turn], 0, length, position);
    if (bytesRead === 0) throw new FileChangedError();
    await check?.();
    return buffers[turn].subarray(0, bytesRead);
  };
  let ahead: Promise<Buffer> | undefined;
  try {
    for (let position = start, turn = 0; position < end; turn ^= 1) {
      const chunk = await (ahead ?? readAt(position, turn));
      position += chunk.length;
      ahead = position < end ? readAt(position, turn ^ 1) : undefined;
      // A failure surfaces at the next turn's await; until then it must not count as unhandled.
      ahead?.catch(() => {});
      yield chunk;
    }
  } finally {
    // Nothing may write to the buffers once they are given back.
    await ahead?.catch(() => {});
    for (const { buffer } of buffers) recycleBlockBuffer(buffer);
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
