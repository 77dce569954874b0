// MurmurHash64A on pairs of 32-bit halves, since BigInt would allocate for every value.

const MULTIPLIER_HIGH = 0xc6a4a793 | 0;
const MULTIPLIER_LOW = 0x5bd1e995;
const REDIS_SEED = 0xadc83b19 | 0;

/** The upper half of `(high, low) * MULTIPLIER`, given its lower half. */
function productHigh(high: number, low: number, productLow: number): number {
  // The double product is off by at most 2^10, so removing the exact lower half and rounding gives the exact carry.
  const carry = (((low >>> 0) * MULTIPLIER_LOW - (productLow >>> 0)) * 2 ** -32 + 0.5) | 0;
  return (carry + Math.imul(low, MULTIPLIER_HIGH) + Math.imul(high, MULTIPLIER_LOW)) | 0;
}

function wordAt(bytes: Uint8Array, at: number): number {
  return bytes[at] | (bytes[at + 1] << 8) | (bytes[at + 2] << 16) | (bytes[at + 3] << 24);
}

/** Hashes `bytes[start, end)` with Redis's HyperLogLog seed, leaving the low and the high half in `out`. */
export function murmur64(bytes: Uint8Array, start: number, end: number, out: Int32Array): void {
  const length = end - start;
  let low = Math.imul(length, MULTIPLIER_LOW);
  let high = productHigh(0, length, low);
  low ^= REDIS_SEED;

  let at = start;
  for (; at + 8 <= end; at += 8) {
    const first = wordAt(bytes, at);
    const scaledLow = Math.imul(first, MULTIPLIER_LOW);
    const scaledHigh = productHigh(wordAt(bytes, at + 4), first, scaledLow);
    const foldedLow = scaledLow ^ (scaledHigh >>> 15);
    const blockLow = Math.imul(foldedLow, MULTIPLIER_LOW);
    const mixedLow = low ^ blockLow;
    low = Math.imul(mixedLow, MULTIPLIER_LOW);
    high = productHigh(high ^ productHigh(scaledHigh, foldedLow, blockLow), mixedLow, low);
  }

  if (at < end) {
    let mixedLow = low;
    for (let shift = 0; at < end; at++, shift += 8) {
      if (shift < 32) mixedLow ^= bytes[at] << shift;
      else high ^= bytes[at] << (shift - 32);
    }
    low = Math.imul(mixedLow, MULTIPLIER_LOW);
    high = productHigh(high, mixedLow, low);
  }

  const foldedLow = low ^ (high >>> 15);
  low = Math.imul(foldedLow, MULTIPLIER_LOW);
  high = productHigh(high, foldedLow, low);
  out[0] = low ^ (high >>> 15);
  out[1] = high;
}
