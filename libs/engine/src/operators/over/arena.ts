import { allocateLasting } from '@tidemark/formats';

const ALIGNMENT = Float64Array.BYTES_PER_ELEMENT;
/** An arena keeps no more than this from one use to the next. */
const MAX_KEPT_BYTES = 32 << 20;
const SLACK = 1.25;

/** Memory for the arrays of one slice. New arrays for each would be out of the cache, and bring on collections. */
export class Arena {
  private buffer = new ArrayBuffer(0);
  private usedBytes = 0;

  /** Ends the life of every array that it has given. */
  reset(): void {
    if (this.usedBytes > this.buffer.byteLength && this.buffer.byteLength < MAX_KEPT_BYTES)
      this.buffer = allocateLasting(Math.min(MAX_KEPT_BYTES, Math.ceil(SLACK * this.usedBytes)));
    this.usedBytes = 0;
  }

  /** Like the others, it holds whatever its last user left. */
  takeIntegers(count: number): Int32Array {
    return new Int32Array(...this.take(count * Int32Array.BYTES_PER_ELEMENT), count);
  }

  takeDoubles(count: number): Float64Array {
    return new Float64Array(...this.take(count * Float64Array.BYTES_PER_ELEMENT), count);
  }

  takeBytes(count: number): Uint8Array {
    return new Uint8Array(...this.take(count), count);
  }

  private take(sizeBytes: number): [buffer: ArrayBuffer, offset: number] {
    const offset = this.usedBytes;
    this.usedBytes += Math.ceil(sizeBytes / ALIGNMENT) * ALIGNMENT;
    return this.usedBytes <= this.buffer.byteLength ? [this.buffer, offset] : [new ArrayBuffer(sizeBytes), 0];
  }
}
