// Typed arrays that grow.

import { readFileSync } from 'node:fs';

export type NumberArray = Uint8Array | Int32Array | Float64Array;

declare const WebAssembly: { Memory: new (pages: { initial: number; maximum: number }) => { buffer: ArrayBuffer } };

const PAGE_BYTES = 1 << 16;
/** Less is not worth a call to the system. */
const MIN_MAPPED_BYTES = 1 << 20;

let hasAddressLimit: boolean | undefined;

/** Whether `ulimit -v` is set, which only Linux enforces. */
function readAddressLimit(): boolean {
  try {
    return /^Max address space +\d/m.test(readFileSync('/proc/self/limits', 'latin1'));
  } catch {
    return false;
  }
}

/** A copy of `array` with room for `length` items, or `array` itself if it has the room. */
export function withRoom<T extends NumberArray>(array: T, length: number): T {
  if (array.length >= length) return array;
  const larger = new (array.constructor as new (length: number) => T)(Math.max(length, array.length * 2));
  larger.set(array);
  return larger;
}

/**
 * At least so many zeros, for large state that lasts. `malloc` keeps what it is given back, and touches room that is never
 * used. A WebAssembly memory takes only the pages that are written, and returns them to the system once it is collected.
 * It cannot be transferred to another thread.
 */
export function allocateLasting(sizeBytes: number): ArrayBuffer {
  if (sizeBytes < MIN_MAPPED_BYTES) return new ArrayBuffer(sizeBytes);
  // Each reserves 10 GB of addresses. Under a limit these would leave none for the modules, which have no other choice.
  hasAddressLimit ??= readAddressLimit();
  if (hasAddressLimit) return new ArrayBuffer(sizeBytes);
  const pages = Math.ceil(sizeBytes / PAGE_BYTES);
  try {
    return new WebAssembly.Memory({ initial: pages, maximum: pages }).buffer;
  } catch (error) {
    if (error instanceof RangeError) return new ArrayBuffer(sizeBytes);
    throw error;
  }
}

/** As `withRoom`, in memory from `allocateLasting`. */
export function withLastingRoom<T extends NumberArray>(array: T, length: number): T {
  if (array.length >= length) return array;
  const buffer = allocateLasting(Math.max(length, array.length * 2) * array.BYTES_PER_ELEMENT);
  const larger = new (array.constructor as new (buffer: ArrayBuffer) => T)(buffer);
  larger.set(array);
  return larger;
}
