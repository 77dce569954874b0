// A register is written as one number, `index << 6 | rank`.

import { estimateFrom, INDEX_BITS, MAX_RANK, REGISTER_COUNT } from './estimator.ts';
import { murmur64 } from './murmur.ts';

/** The relative standard error of an estimate: 0.81%. */
export const STANDARD_ERROR = 1.04 / Math.sqrt(REGISTER_COUNT);

export const RANK_BITS = 6;
export const RANK_MASK = (1 << RANK_BITS) - 1;
/** A sorted list of this many registers takes an eighth of the dense form's memory, and inserts begin to drag. */
const MAX_SPARSE_REGISTERS = 512;
/** V8 keeps a typed array of up to this many words on its heap, where it is cheap to make. */
const INITIAL_REGISTERS = 16;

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
  /** The registers that are set, in ascending order, until `dense` takes over. */
  private sparse = new Int32Array(INITIAL_REGISTERS);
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

  addRegisters(registers: Int32Array): void {
    let index = 0;
    while (this.dense === null && index < registers.length) this.raiseSparse(registers[index++]);
    for (const { dense } = this; dense && index < registers.length; index++) {
      const register = registers[index];
      if (dense[register >> RANK_BITS] < (register & RANK_MASK)) dense[register >> RANK_BITS] = register & RANK_MASK;
    }
  }

  raise(index: number, rank: number): void {
    this.addRegister((index << RANK_BITS) | rank);
  }

  merge(other: HyperLogLog): void {
    other.withRegisters((registers, count) => this.addRegisters(registers.subarray(0, count)));
  }

  clear(): void {
    this.sparseCount = 0;
    this.dense = null;
  }

  /** Gives `read` the registers that are set, ascending, in memory that is used again. */
  withRegisters<Result>(read: (registers: Int32Array, count: number) => Result): Result {
    const { dense } = this;
    if (dense === null) return read(this.sparse, this.sparseCount);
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
    const count = this.sparseCount;
    let { sparse } = this;
    let low = 0;
    for (let high = count; low < high; ) {
      const middle = (low + high) >> 1;
      if (sparse[middle] < (register & ~RANK_MASK)) low = middle + 1;
      else high = middle;
    }
    if (low < count && sparse[low] >> RANK_BITS === register >> RANK_BITS) {
      if (sparse[low] < register) sparse[low] = register;
      return;
    }
    if (count === MAX_SPARSE_REGISTERS) {
      this.dense = new Uint8Array(REGISTER_COUNT);
      this.sparse = new Int32Array(INITIAL_REGISTERS);
      this.addRegisters(sparse);
      this.addRegister(register);
      return;
    }
    if (count === sparse.length) {
      sparse = new Int32Array(count < 64 ? 64 : count * 2);
      sparse.set(this.sparse);
      this.sparse = sparse;
    }
    if (low < count) sparse.copyWithin(low + 1, low, count);
    sparse[low] = register;
    this.sparseCount++;
  }
}

function estimateRegisters(registers: Int32Array, count: number): number {
  for (let rank = 1; rank <= MAX_RANK; rank++) histogram[rank] = 0;
  histogram[0] = REGISTER_COUNT - count;
  for (let index = 0; index < count; index++) histogram[registers[index] & RANK_MASK]++;
  return estimateFrom(histogram);
}
