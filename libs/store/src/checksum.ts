import { createRequire } from 'node:module';
import { crc32 as portableCrc32 } from 'node:zlib';

/** Below this, the addon is not worth loading. */
const LARGE_BYTES = 2 << 10;

let addon: typeof import('@node-rs/crc32') | undefined;

/** The CRC-32 of bytes that follow those whose CRC-32 is `sum`. The addon is several times faster than Node's zlib. */
export function crc32(bytes: Uint8Array, sum = 0): number {
  // Node's forgets the sum so far when it is given nothing.
  if (bytes.length < LARGE_BYTES) return bytes.length > 0 ? portableCrc32(bytes, sum) : sum;
  addon ??= createRequire(import.meta.url)('@node-rs/crc32') as typeof import('@node-rs/crc32');
  return addon.crc32(bytes, sum);
}
