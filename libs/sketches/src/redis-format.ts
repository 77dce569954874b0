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
import { type HyperLogLog, RANK_BITS, RANK_MASK } from './hyperloglog.ts';

const MAGIC = [0x48, 0x59, 0x4c, 0x4c];
const HEADER_BYTES = 16;
const DENSE_BYTES = HEADER_BYTES + (REGISTER_COUNT * 6) / 8;
const DENSE = 0;
const SPARSE = 1;
const MAX_SPARSE_RANK = 32;
/** Redis's default `hll-sparse-max-bytes`. */
const MAX_SPARSE_BYTES = 3000;

export const MAX_SKETCH_BYTES = DENSE_BYTES;

const HEADER = Uint8Array.of(...MAGIC, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0x80);
const written = new Uint8Array(MAX_SKETCH_BYTES);
const read = new Int32Array(REGISTER_COUNT);

/** Returns where the run ends. */
function writeEmptyRun(out: Uint8Array, start: number, count: number): number {
  let at = start;
  if (count > 64) out[at++] = 0x40 | ((count - 1) >> 8);
  if (count > 0) out[at++] = count - 1;
  return at;
}

/** Returns the size, or 0 if the registers do not fit this encoding. */
function writeSparse(registers: Int32Array, count: number, out: Uint8Array): number {
  let at = HEADER_BYTES;
  let next = 0;
  for (let index = 0; index < count; index++) {
    const rank = registers[index] & RANK_MASK;
    if (rank > MAX_SPARSE_RANK || at >= MAX_SPARSE_BYTES) return 0;
    at = writeEmptyRun(out, at, (registers[index] >> RANK_BITS) - next);
    next = (registers[index] >> RANK_BITS) + 1;
    out[at++] = 0x80 | ((rank - 1) << 2);
  }
  out[4] = SPARSE;
  return writeEmptyRun(out, at, REGISTER_COUNT - next);
}

function writeDense(registers: Int32Array, count: number, out: Uint8Array): number {
  out.fill(0, HEADER_BYTES, DENSE_BYTES);
  for (let index = 0; index < count; index++) {
    const bit = (registers[index] >> RANK_BITS) * 6;
    const shifted = (registers[index] & RANK_MASK) << (bit & 7);
    out[HEADER_BYTES + (bit >> 3)] |= shifted;
    if (shifted > 0xff) out[HEADER_BYTES + (bit >> 3) + 1] |= shifted >> 8;
  }
  out[4] = DENSE;
  return DENSE_BYTES;
}

/** Returns how many bytes it wrote. They depend on the registers alone, never on the order in which values arrived. */
export function writeRegisters(registers: Int32Array, count: number, out: Uint8Array): number {
  for (let at = 0; at < HEADER_BYTES; at++) out[at] = HEADER[at];
  return writeSparse(registers, count, out) || writeDense(registers, count, out);
}

export function encodeSketch(sketch: HyperLogLog): Uint8Array {
  return written.slice(
    0,
    sketch.withRegisters((registers, count) => writeRegisters(registers, count, written)),
  );
}

function invalid(reason: string): Error {
  return new Error(`not a HyperLogLog sketch: ${reason}`);
}

function readDense(bytes: Uint8Array): number {
  if (bytes.length !== DENSE_BYTES) throw invalid(`a dense one has ${DENSE_BYTES} bytes, not ${bytes.length}`);
  let count = 0;
  for (let index = 0; index < REGISTER_COUNT; index++) {
    const at = HEADER_BYTES + ((index * 6) >> 3);
    const pair = at + 1 < DENSE_BYTES ? bytes[at] | (bytes[at + 1] << 8) : bytes[at];
    const rank = (pair >> ((index * 6) & 7)) & 0x3f;
    if (rank > MAX_RANK) throw invalid(`register ${index} holds ${rank}`);
    if (rank > 0) read[count++] = (index << RANK_BITS) | rank;
  }
  return count;
}

function readSparse(bytes: Uint8Array): number {
  let count = 0;
  let index = 0;
  let at = HEADER_BYTES;
  while (at < bytes.length && index < REGISTER_COUNT) {
    const opcode = bytes[at++];
    if (opcode < 0x40) index += opcode + 1;
    else if (opcode < 0x80) index += (((opcode & 0x3f) << 8) | bytes[at++]) + 1;
    else {
      const end = index + (opcode & 3) + 1;
      if (end > REGISTER_COUNT) break;
      while (index < end) read[count++] = (index++ << RANK_BITS) | (((opcode >> 2) & 0x1f) + 1);
    }
  }
  if (index !== REGISTER_COUNT || at !== bytes.length) throw invalid('its runs do not cover the registers');
  return count;
}

/** The registers that are set in an encoded sketch. The result is valid until the next call. */
export function readRegisters(bytes: Uint8Array): Int32Array {
  if (bytes.length < HEADER_BYTES || MAGIC.some((byte, at) => bytes[at] !== byte)) throw invalid('no HYLL header');
  if (bytes[4] !== DENSE && bytes[4] !== SPARSE) throw invalid(`unknown encoding ${bytes[4]}`);
  return read.subarray(0, bytes[4] === DENSE ? readDense(bytes) : readSparse(bytes));
}

export function mergeEncodedSketch(target: HyperLogLog, bytes: Uint8Array): void {
  target.addRegisters(readRegisters(bytes));
}
