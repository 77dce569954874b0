// A register is written as one number, `index << 6 | rank`.

import { estimateFrom, INDEX_BITS, MAX_RANK, REGISTER_COUNT } from './estimator.ts';
import { murmur64 } from './murmur.ts';

/** The relative standard error of an estimate: 0.81%. */
export const STANDARD_ERROR = 1.04 / Math.sqrt(REGISTER_COUNT);

export const RANK_BITS = 6;
export const RANK_MASK = (1 << RANK_BITS) - 1;
/** A table of this many slots takes as much memory as the dense form. */
const MAX_SPARSE_SLOTS = REGISTER_COUNT / 4;
/** V8 keeps a typed array of up to this many words on its heap, where it is cheap to make. */
const INITIAL_SLOTS = 16;
/** With no more registers set than this, the estimate rounds to their number, whatever their ranks. */
const MAX_COUNTED_REGISTERS = 100;

/** Is given the registers that are set, ascending, in memory that is used again. */
export type ReadRegisters<Result> = (registers: Int32Array, count: number) => Result;

const hash = new Int32Array(2);
const histogram = new Int32Array(MAX_RANK + 1);
const listed = new Int32Array(REGISTER_COUNT);

function trailingZeros(word: number): number {
  return 31 - Math.clz32(word & -word);
}

/** The register that `PFADD` of these bytes would raise. */
export function findRegister(bytes: Uint8Array, start: number, end: number): number {
  murmur64(bytes, start, end, hash);
  const restOfLow = hash[0] >>> INDEX_BITS;
  let rank = MAX_RANK;
  if (restOfLow !== 0) rank = trailingZeros(restOfLow) + 1;
  else if (hash[1] !== 0) rank = 32 - INDEX_BITS + trailingZeros(hash[1]) + 1;
  return ((hash[0] & (REGISTER_COUNT - 1)) << RANK_BITS) | rank;
}

/** A HyperLogLog whose registers, and so whose estimates, are those of Redis after `PFADD` of the same bytes. */
export class HyperLogLog {
  /** The registers that are set, until `dense` takes over. It has open addressing by the top of the index, so they nearly ascend. */
  private sparse = new Int32Array(INITIAL_SLOTS);
  private sparseCount = 0;
  private dense: Uint8Array | null = null;

  add(bytes: Uint8Array, start = 0, end = bytes.length): void {
    this.addRegister(findRegister(bytes, start, end));
  }

  /** Raises a register, unless it already holds as much. */
  addRegister(register: number): void {
    const { dense } = this;
    if (dense === null) this.raiseSparse(register);
    else if (dense[register >> RANK_BITS] < (register & RANK_MASK)) dense[register >> RANK_BITS] = register & RANK_MASK;
  }

  addRegisters(registers: Int32Array, count = registers.length): void {
    // Another sketch's registers ascend, so they would pile up at the start of a table that grew only as they came.
    while (this.dense === null && !this.hasRoomFor(this.sparseCount + count)) this.enlarge();
    const { dense } = this;
    for (let index = 0; index < count; index++) {
      const register = registers[index];
      if (dense === null) this.raiseSparse(register);
      else if (dense[register >> RANK_BITS] < (register & RANK_MASK))
        dense[register >> RANK_BITS] = register & RANK_MASK;
    }
  }

  merge(other: HyperLogLog): void {
    other.withRegisters((registers, count) => this.addRegisters(registers, count));
  }

  withRegisters<Result>(read: ReadRegisters<Result>): Result {
    const { dense } = this;
    if (dense === null) return read(listed, listSparse(this.sparse));
    let count = 0;
    for (let index = 0; index < REGISTER_COUNT; index++) {
      listed[count] = (index << RANK_BITS) | dense[index];
      count += -dense[index] >>> 31;
    }
    return read(listed, count);
  }

  estimate(): number {
    return this.withRegisters(estimateRegisters);
  }

  private raiseSparse(register: number): void {
    const { sparse } = this;
    const index = register >> RANK_BITS;
    let slot = (index * sparse.length) >> INDEX_BITS;
    while (sparse[slot] !== 0 && sparse[slot] >> RANK_BITS !== index) slot = (slot + 1) & (sparse.length - 1);
    const held = sparse[slot];
    if (held < register) sparse[slot] = register;
    if (held === 0 && !this.hasRoomFor(++this.sparseCount)) this.enlarge();
  }

  private hasRoomFor(registerCount: number): boolean {
    return registerCount * 4 <= this.sparse.length * 3;
  }

  private enlarge(): void {
    const old = this.sparse;
    if (old.length === MAX_SPARSE_SLOTS) this.dense = new Uint8Array(REGISTER_COUNT);
    this.sparse = new Int32Array(this.dense ? 0 : Math.max(8 * INITIAL_SLOTS, 2 * old.length));
    this.sparseCount = 0;
    for (let slot = 0; slot < old.length; slot++) if (old[slot] !== 0) this.addRegister(old[slot]);
  }
}

function listSparse(sparse: Int32Array): number {
  let count = 0;
  for (let slot = 0; slot < sparse.length; slot++) {
    listed[count] = sparse[slot];
    count += -sparse[slot] >>> 31;
  }
  for (let next = 1; next < count; next++) {
    const register = listed[next];
    let at = next;
    for (; at > 0 && listed[at - 1] > register; at--) listed[at] = listed[at - 1];
    listed[at] = register;
  }
  return count;
}

/** Of the ascending registers `given[start, end)`, puts the last with each index in `kept`, and returns how many those are. */
export function keepHighest(given: Float64Array, start: number, end: number, kept: Int32Array): number {
  let count = 0;
  for (let at = start; at < end; at++) {
    if (count > 0 && kept[count - 1] >> RANK_BITS === given[at] >> RANK_BITS) count--;
    kept[count++] = given[at];
  }
  return count;
}

export function estimateRegisters(registers: Int32Array, count: number): number {
  if (count <= MAX_COUNTED_REGISTERS) return count;
  for (let rank = 1; rank <= MAX_RANK; rank++) histogram[rank] = 0;
  histogram[0] = REGISTER_COUNT - count;
  for (let index = 0; index < count; index++) histogram[registers[index] & RANK_MASK]++;
  return estimateFrom(histogram);
}
