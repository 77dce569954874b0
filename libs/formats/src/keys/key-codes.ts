// A key as three words, from which its hash is made. Codes are never stored.
//
//   a 64-bit value           low word | high word | EXACT
//   text of up to 11 bytes   the bytes, padded with zeros | in the top byte, their number plus 1
//   NULL                     0 | 0 | NULL_CODE
//   any other key            a hash of 64 bits | HASHED
//
// So the last word is negative just where two keys could share a code.

import { type Vector, viewBytes, WORDS_PER_VALUE } from '../frames/vector.ts';
import { canonical, mix } from './hashing.ts';

export const CODE_WORDS = 3;
/** The most rows that are coded at a time. Their codes stay in the processor's first cache. */
export const CODED_ROWS = 1024;
const MAX_EXACT_BYTES = 11;
const EXACT = 1 << 24;
const NULL_CODE = 13 << 24;
const HASHED = 1 << 31;
const ODD_MULTIPLIER = 0x2c1b3c6d;

/** From `4 * length` on, the bits of three words that text of up to 12 bytes fills. */
export const SHORT_TEXT_MASKS = Int32Array.from({ length: 13 * 4 }, (_, at) => {
  const filledBytes = (at >> 2) - (at & 3) * 4;
  return filledBytes >= 4 ? -1 : filledBytes <= 0 ? 0 : (1 << (8 * filledBytes)) - 1;
});

const columnCodes = new Int32Array(CODED_ROWS * CODE_WORDS);
/** Takes short text at the very end of a vector, where three words cannot be read. */
const lastBytes = new Uint8Array(CODE_WORDS * 4);
const lastView = viewBytes(lastBytes);

function hashText(view: DataView, start: number, end: number, codes: Int32Array, to: number): void {
  let low = end - start;
  let high = 0;
  for (let at = start; at < end - 4; at += 4) {
    low = mix(low, view.getInt32(at, true));
    high = (Math.imul(high, ODD_MULTIPLIER) + low) | 0;
  }
  codes[to] = mix(low, view.getInt32(end - 4, true));
  codes[to + 1] = high;
  codes[to + 2] = HASHED;
}

function encodeTexts({ nulls, offsets, bytes }: Vector, rows: Int32Array, codes: Int32Array): void {
  const view = viewBytes(bytes);
  const lastWhole = bytes.length - lastBytes.length;
  for (let index = 0, to = 0; index < rows.length; index++, to += CODE_WORDS) {
    const row = rows[index];
    let start = offsets[row];
    const length = nulls[row] === 0 ? offsets[row + 1] - start : 0;
    if (length > MAX_EXACT_BYTES) {
      hashText(view, start, start + length, codes, to);
      continue;
    }
    let source = view;
    if (start > lastWhole) {
      for (let at = 0; at < length; at++) lastBytes[at] = bytes[start + at];
      source = lastView;
      start = 0;
    }
    codes[to] = source.getInt32(start, true) & SHORT_TEXT_MASKS[length * 4];
    codes[to + 1] = source.getInt32(start + 4, true) & SHORT_TEXT_MASKS[length * 4 + 1];
    codes[to + 2] =
      nulls[row] === 0
        ? (source.getInt32(start + 8, true) & SHORT_TEXT_MASKS[length * 4 + 2]) | ((length + 1) << 24)
        : NULL_CODE;
  }
}

function encodeNumbers({ storage, nulls, words }: Vector, rows: Int32Array, codes: Int32Array): void {
  const width = WORDS_PER_VALUE[storage];
  for (let index = 0, to = 0; index < rows.length; index++, to += CODE_WORDS) {
    const at = rows[index] * width;
    const kept = nulls[rows[index]] - 1;
    codes[to] = words[at] & kept;
    codes[to + 1] = words[at + 1] & kept;
    codes[to + 2] = kept === 0 ? NULL_CODE : EXACT;
    if (width === 2 || kept === 0 || (words[at + 2] | words[at + 3]) === 0) continue;
    codes[to] = mix(mix(words[at], words[at + 2]), words[at + 3]);
    codes[to + 1] = mix(mix(words[at + 1], codes[to]), words[at + 2]);
    codes[to + 2] = HASHED;
  }
}

function encodeColumn(vector: Vector, rows: Int32Array, codes: Int32Array): void {
  if (vector.storage === 'bytes') encodeTexts(vector, rows, codes);
  else encodeNumbers(vector, rows, codes);
}

function foldCodes(codes: Int32Array, added: Int32Array, rowCount: number): void {
  for (let at = 0; at < rowCount * CODE_WORDS; at += CODE_WORDS) {
    let low = mix(codes[at + 2], codes[at]);
    let high = low;
    low = mix(low, codes[at + 1]);
    for (let word = at; word < at + CODE_WORDS; word++) {
      high = (Math.imul(high, ODD_MULTIPLIER) + low) | 0;
      low = mix(low, added[word]);
    }
    codes[at] = low;
    codes[at + 1] = high;
    codes[at + 2] = HASHED;
  }
}

/** Writes the code of each row's key. There is at least one column, and doubles must be canonical. */
export function encodeKeys(keys: readonly Vector[], rows: Int32Array, codes: Int32Array): void {
  encodeColumn(keys[0], rows, codes);
  for (let column = 1; column < keys.length; column++) {
    encodeColumn(keys[column], rows, columnCodes);
    foldCodes(codes, columnCodes, rows.length);
  }
}

function hashCode(words: Int32Array, at: number): number {
  return Math.imul(mix(mix(Math.imul(words[at + 2], 0x5bd1e995), words[at + 1]), words[at]), 0x85ebca6b);
}

const shardCodes = new Int32Array(CODED_ROWS * CODE_WORDS);

/** For each row, a number below `shardCount` that equal keys share. */
export function pickShards(given: readonly Vector[], rows: Int32Array, shardCount: number): Int32Array {
  const keys = given.map(canonical);
  const shards = new Int32Array(rows.length);
  for (let from = 0; from < rows.length; from += CODED_ROWS) {
    const some = rows.subarray(from, from + CODED_ROWS);
    encodeKeys(keys, some, shardCodes);
    for (let index = 0; index < some.length; index++)
      shards[from + index] = ((hashCode(shardCodes, index * CODE_WORDS) & 0xffff) * shardCount) >> 16;
  }
  return shards;
}
