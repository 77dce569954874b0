// A bucket is the doubles that differ only in their lowest `droppedBits`, and its key is the one nearest to zero.
// Bits need no logarithm, whose rounding may differ between machines.

export const FRACTION_BITS = 52;

const double = new Float64Array(1);
/** Little-endian: the low word, then the high one. */
const words = new Int32Array(double.buffer);

/** The key of the bucket of a value that is not NaN. It never decreases as the value grows, and is never -0. */
export function keyOf(value: number, droppedBits: number): number {
  if (droppedBits === 0) return value + 0;
  double[0] = value;
  if (droppedBits < 32) words[0] &= -1 << droppedBits;
  else {
    words[0] = 0;
    words[1] &= -1 << (droppedBits - 32);
  }
  return double[0] + 0;
}

/** The value that stands for a bucket. Zero and the infinities stand for themselves. */
export function middleOf(key: number, droppedBits: number): number {
  if (droppedBits === 0 || key === 0 || !Number.isFinite(key)) return key;
  double[0] = key;
  words[(droppedBits - 1) >> 5] |= 1 << ((droppedBits - 1) & 31);
  return double[0];
}

export function hashOf(key: number): number {
  double[0] = key;
  // Keys differ in a few bits, anywhere in either word, so those must be spread to the low bits that pick a slot.
  const mixed = Math.imul(words[0] ^ (words[0] >>> 16), 0x85ebca6b) ^ words[1];
  const product = Math.imul(mixed ^ (mixed >>> 14), 0x9e3779b1);
  return product ^ (product >>> 16);
}
