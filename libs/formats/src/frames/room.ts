// Typed arrays that grow.

import { allocatePages, makeIfAddressesAllow } from '@tidemark/common';

export type NumberArray = Uint8Array | Int32Array | Float64Array;

/** Less is not worth a call to the system. */
const MIN_MAPPED_BYTES = 1 << 20;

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
  const memory = sizeBytes >= MIN_MAPPED_BYTES ? makeIfAddressesAllow(() => allocatePages(sizeBytes)) : undefined;
  return memory?.buffer ?? new ArrayBuffer(sizeBytes);
}

/** As `withRoom`, in memory from `allocateLasting`. */
export function withLastingRoom<T extends NumberArray>(array: T, length: number): T {
  if (array.length >= length) return array;
  const buffer = allocateLasting(Math.max(length, array.length * 2) * array.BYTES_PER_ELEMENT);
  const larger = new (array.constructor as new (buffer: ArrayBuffer) => T)(buffer);
  larger.set(array);
  return larger;
}
