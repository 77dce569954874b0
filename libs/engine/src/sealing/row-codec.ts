// One row as a string of bytes, to keep in a map and to compare. Each value is a byte, 1 for NULL, and then, unless
// NULL, its little-endian words, or its u32 length and its bytes.

import { type Frame, FrameBuilder, type Storage, type Vector, WORDS_PER_VALUE } from '@tidemark/formats';

let scratch = Buffer.allocUnsafeSlow(1024);

export function encodeRow(vectors: readonly Vector[], row: number): string {
  let at = 0;
  for (const { storage, nulls, words, offsets, bytes } of vectors) {
    const width = WORDS_PER_VALUE[storage];
    const textBytes = width === 0 ? offsets[row + 1] - offsets[row] : 0;
    if (at + 17 + textBytes > scratch.length) scratch = Buffer.concat([scratch], 2 * (at + 17 + textBytes));
    scratch[at++] = nulls[row];
    if (nulls[row] !== 0) continue;
    for (let word = 0; word < width; word++) at = scratch.writeInt32LE(words[row * width + word], at);
    if (width > 0) continue;
    at = scratch.writeInt32LE(textBytes, at);
    for (let from = offsets[row]; from < offsets[row + 1]; from++) scratch[at++] = bytes[from];
  }
  return scratch.toString('latin1', 0, at);
}

export function decodeRows(storages: readonly Storage[], rows: Iterable<string>): Frame {
  const frame = new FrameBuilder(storages);
  for (const row of rows) {
    if (row.length > scratch.length) scratch = Buffer.allocUnsafeSlow(2 * row.length);
    scratch.write(row, 'latin1');
    let at = 0;
    for (const vector of frame.vectors) {
      const width = WORDS_PER_VALUE[vector.storage];
      if (scratch[at++] !== 0) vector.appendNull();
      else if (width === 0) {
        const end = at + 4 + scratch.readInt32LE(at);
        vector.appendBytes(scratch, at + 4, end);
        at = end;
      } else {
        vector.reserveRows(1);
        for (let word = 0; word < width; word++, at += 4)
          vector.words[vector.length * width + word] = scratch.readInt32LE(at);
        vector.nulls[vector.length++] = 0;
      }
    }
    frame.rowCount++;
  }
  return frame;
}
