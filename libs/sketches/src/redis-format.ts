// A sketch as the string value that Redis keeps, so that SET, GET, PFCOUNT and PFMERGE exchange it with ours.
//
//   byte 0    4          5        8                    16
//        HYLL | encoding | unused | cached count, LE | registers
//
// The top bit of byte 15 marks the cached count as stale; we always set it.
// Encoding 0, dense: 16,384 registers of 6 bits, packed from the least significant bit of each byte.
// Encoding 1, sparse: runs that together cover all 16,384 registers.
//
//   00nnnnnn            n + 1 empty registers
//   01nnnnnn nnnnnnnn   n + 1 empty registers
//   1rrrrrnn            n + 1 registers of rank r + 1
//
// Rank 3 in register 2 alone is `01 88 7f fc`: two empty, one of rank 3, and 16,381 empty.

import { MAX_RANK, REGISTER_COUNT } from './estimator.ts';
import type { HyperLogLog } from './hyperloglog.ts';

const MAGIC = [0x48, 0x59, 0x4c, 0x4c];
const HEADER_BYTES = 16;
const DENSE_BYTES = HEADER_BYTES + (REGISTER_COUNT * 6) / 8;
const DENSE = 0;
const SPARSE = 1;
const MAX_SPARSE_RANK = 32;
/** Redis's default `hll-sparse-max-bytes`. */
const MAX_SPARSE_BYTES = 3000;

function headerOf(encoding: number): number[] {
  return [...MAGIC, encoding, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0x80];
}

function encodeSparse(sketch: HyperLogLog): Uint8Array | undefined {
  const bytes = headerOf(SPARSE);
  let next = 0;
  let fits = true;
  const skipTo = (index: number): void => {
    const run = index - next - 1;
    if (run >= 64) bytes.push(0x40 | (run >> 8), run & 0xff);
    else if (run >= 0) bytes.push(run);
    next = index + 1;
  };
  sketch.forEachRegister((index, rank) => {
    fits &&= rank <= MAX_SPARSE_RANK && bytes.length < MAX_SPARSE_BYTES;
    if (!fits) return;
    skipTo(index);
    bytes.push(0x80 | ((rank - 1) << 2));
  });
  skipTo(REGISTER_COUNT);
  return fits ? Uint8Array.from(bytes) : undefined;
}

function encodeDense(sketch: HyperLogLog): Uint8Array {
  const bytes = new Uint8Array(DENSE_BYTES);
  bytes.set(headerOf(DENSE));
  sketch.forEachRegister((index, rank) => {
    const at = HEADER_BYTES + ((index * 6) >> 3);
    const shifted = rank << ((index * 6) & 7);
    bytes[at] |= shifted;
    if (shifted > 0xff) bytes[at + 1] |= shifted >> 8;
  });
  return bytes;
}

/** The bytes depend on the registers alone, never on the order in which values arrived. */
export function encodeSketch(sketch: HyperLogLog): Uint8Array {
  return encodeSparse(sketch) ?? encodeDense(sketch);
}

function invalid(reason: string): Error {
  return new Error(`not a HyperLogLog sketch: ${reason}`);
}

function mergeDense(target: HyperLogLog, bytes: Uint8Array): void {
  if (bytes.length !== DENSE_BYTES) throw invalid(`a dense one has ${DENSE_BYTES} bytes, not ${bytes.length}`);
  for (let index = 0; index < REGISTER_COUNT; index++) {
    const at = HEADER_BYTES + ((index * 6) >> 3);
    const pair = at + 1 < DENSE_BYTES ? bytes[at] | (bytes[at + 1] << 8) : bytes[at];
    const rank = (pair >> ((index * 6) & 7)) & 0x3f;
    if (rank > MAX_RANK) throw invalid(`register ${index} holds ${rank}`);
    if (rank > 0) target.raise(index, rank);
  }
}

function mergeSparse(target: HyperLogLog, bytes: Uint8Array): void {
  let index = 0;
  let at = HEADER_BYTES;
  while (at < bytes.length && index < REGISTER_COUNT) {
    const opcode = bytes[at++];
    if (opcode < 0x40) index += opcode + 1;
    else if (opcode < 0x80) index += (((opcode & 0x3f) << 8) | bytes[at++]) + 1;
    else {
      const end = index + (opcode & 3) + 1;
      if (end > REGISTER_COUNT) break;
      while (index < end) target.raise(index++, ((opcode >> 2) & 0x1f) + 1);
    }
  }
  if (index !== REGISTER_COUNT || at !== bytes.length) throw invalid('its runs do not cover the registers');
}

/** Merges an encoded sketch into `target`. */
export function mergeEncodedSketch(target: HyperLogLog, bytes: Uint8Array): void {
  if (bytes.length < HEADER_BYTES || MAGIC.some((byte, at) => bytes[at] !== byte)) throw invalid('no HYLL header');
  if (bytes[4] === DENSE) mergeDense(target, bytes);
  else if (bytes[4] === SPARSE) mergeSparse(target, bytes);
  else throw invalid(`unknown encoding ${bytes[4]}`);
}
