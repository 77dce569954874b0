import { pipeline, Readable } from 'node:stream';
import { createGunzip } from 'node:zlib';
import { codeOf, formatSize, messageOf } from '@tidemark/common';
import { cloneBytes } from '../block-buffers.ts';
import { type Chunks, peek } from '../framing/chunks.ts';
import { DamagedInputError, InflationError } from '../framing/damage.ts';
import { inflateZstd, isZstd } from './zstd.ts';

export type Compression = 'gzip' | 'zstd';

const MAGIC_BYTES = 4;
/** Zlib drops the text of a pass that meets damage, and waits for this thread between passes. So only large files get long ones. */
const [SHORT_PASS_BYTES, LONG_PASS_BYTES] = [256 << 10, 2 << 20];

export function detectCompression(head: Buffer): Compression | undefined {
  if (head.toString('hex', 0, 2) === '1f8b') return 'gzip';
  return isZstd(head) ? 'zstd' : undefined;
}

async function* copyChunks(chunks: Chunks): AsyncGenerator<Buffer> {
  for await (const chunk of chunks) yield cloneBytes(chunk);
}

async function* inflateGzip(chunks: Chunks, maxBytes: number, chunkSize: number): AsyncGenerator<Buffer> {
  let sizeBytes = 0;
  try {
    const copies = Readable.from(copyChunks(chunks), { highWaterMark: 1 });
    // The failure of either stream reaches the reader of the last.
    for await (const chunk of pipeline(copies, createGunzip({ chunkSize }), () => {})) {
      sizeBytes += chunk.length;
      if (sizeBytes > maxBytes) throw new InflationError(`the gzip data inflates to over ${formatSize(maxBytes)}`);
      yield chunk;
    }
  } catch (error) {
    if (!codeOf(error)?.startsWith('Z_')) throw error;
    throw new DamagedInputError(`the gzip data is damaged or cut short (${messageOf(error)})`);
  }
}

/** The text of gzip or Zstandard data. */
export async function* inflated(compressed: Chunks, maxBytes = Number.POSITIVE_INFINITY): AsyncGenerator<Buffer> {
  const { head, chunks } = await peek(compressed, (start) => start.length >= MAGIC_BYTES);
  const passBytes = head.length >= LONG_PASS_BYTES ? LONG_PASS_BYTES : SHORT_PASS_BYTES;
  yield* isZstd(head) ? inflateZstd(chunks, maxBytes) : inflateGzip(chunks, maxBytes, passBytes);
}
