// The memory of blocks. Fresh memory costs a page fault every 4 KB, so large buffers are used again.
//
// They are shared with the decoding threads, and never transferred. Once a thread has detached any buffer, V8 checks for that
// at every access to a typed array there, which makes the engine's loops a quarter slower.

/** Each chunk of a file becomes a block. Smaller ones cost more time for each event, and larger ones more memory in flight. */
export const CHUNK_BYTES = 4 << 20;
const POOLED_BYTES = CHUNK_BYTES + (64 << 10);
/** Shared memory does not prompt a collection, so buffers that are never given back could pile up without this bound. */
const MAX_SHARED = 32;
const MAX_IDLE = 12;

const idle: ArrayBufferLike[] = [];
let sharedCount = 0;
const collected = new FinalizationRegistry(() => sharedCount--);

export function recycleBlockBuffer(buffer: ArrayBufferLike): void {
  if (buffer instanceof SharedArrayBuffer || (buffer.byteLength === POOLED_BYTES && idle.length < MAX_IDLE))
    idle.push(buffer);
}

/** For when a source has ended. What follows, such as the sealing of a backlog, may need the memory most. */
export function freeBlockBuffers(): void {
  idle.length = 0;
}

/** At least `sizeBytes` long, and not cleared. */
export function allocateBlockBuffer(sizeBytes: number): Buffer {
  if (sizeBytes > POOLED_BYTES || sizeBytes < POOLED_BYTES / 8) return Buffer.allocUnsafeSlow(sizeBytes);
  const pooled = idle.pop();
  if (pooled) return Buffer.from(pooled);
  if (sharedCount >= MAX_SHARED) return Buffer.allocUnsafeSlow(POOLED_BYTES);
  const shared = new SharedArrayBuffer(POOLED_BYTES);
  sharedCount++;
  collected.register(shared, undefined);
  return Buffer.from(shared);
}

/** `set` copies shared memory a word or a byte at a time, and `fill` all at once. */
export function copyBytes(source: Uint8Array, target: Buffer, at: number): void {
  if (source.length > 0) target.fill(source, at, at + source.length);
}

/** A copy in memory of its own, which is not shared. */
export function cloneBytes(source: Uint8Array): Buffer<ArrayBuffer> {
  const clone = Buffer.allocUnsafeSlow(source.length);
  copyBytes(source, clone, 0);
  return clone;
}
