// One row as a string of bytes, to keep in a map and to compare. Each value is a byte, 1 for NULL, and then, unless
// NULL, its little-endian words, or its u32 length and its bytes.

import type { Frame, Storage, Vector } from '@tidemark/formats';
import { FrameBuilder } from '@tidemark/formats';

/** From this length on, a copy by the runtime beats a loop. */
const LONG_TEXT_BYTES = 40;

let scratch = Buffer.allocUnsafeSlow(1024);
let view = new DataView(scratch.buffer);

function reserve(sizeBytes: number): void {
  if (sizeBytes <= scratch.length) return;
  const larger = Buffer.allocUnsafeSlow(2 * sizeBytes);
  scratch.copy(larger);
  scratch = larger;
  view = new DataView(larger.buffer);
}

export function encodeRow(vectors: readonly Vector[], row: number): string {
  let at = 0;
  for (let column = 0; column < vectors.length; column++) {
    const { storage, nulls, words, offsets, bytes } = vectors[column];
    const textBytes = storage === 'bytes' ? offsets[row + 1] - offsets[row] : 0;
    reserve(at + 17 + textBytes);
    const out = scratch;
    out[at++] = nulls[row];
    if (nulls[row] !== 0) continue;
    if (storage !== 'bytes') {
      const width = storage === 'int128' ? 4 : 2;
      for (let word = 0; word < width; word++, at += 4) view.setInt32(at, words[row * width + word], true);
      continue;
    }
    const start = offsets[row];
    view.setInt32(at, textBytes, true);
    at += 4;
    if (textBytes >= LONG_TEXT_BYTES) out.set(new Uint8Array(bytes.buffer, bytes.byteOffset + start, textBytes), at);
    else for (let index = 0; index < textBytes; index++) out[at + index] = bytes[start + index];
    at += textBytes;
  }
  return scratch.toString('latin1', 0, at);
}

export function decodeRows(storages: readonly Storage[], rows: Iterable<string>): Frame {
  const frame = new FrameBuilder(storages);
  const { vectors } = frame;
  for (const row of rows) {
    reserve(row.length);
    scratch.write(row, 'latin1');
    for (let column = 0, at = 0; column < vectors.length; column++) {
      const vector = vectors[column];
      if (scratch[at++] !== 0) vector.appendNull();
      else if (vector.storage === 'bytes') {
        const end = at + 4 + view.getInt32(at, true);
        vector.appendBytes(scratch, at + 4, end);
        at = end;
      } else {
        const width = vector.storage === 'int128' ? 4 : 2;
        vector.reserveRows(1);
        for (let word = 0; word < width; word++, at += 4)
          vector.words[vector.length * width + word] = view.getInt32(at, true);
        vector.nulls[vector.length++] = 0;
      }
    }
    frame.rowCount++;
  }
  return frame;
}
