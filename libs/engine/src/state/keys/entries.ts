// An entry is the columns of a key, and then one column that is its value. A column is 32-bit words:
//
//   i32 length in bytes, or -1 for NULL | the bytes, padded with zeros to a whole word
//
// So the key "abcde" with the value "z" is 5, "abcd", "e\0\0\0", 1, "z\0\0\0". Equal keys have equal words, and no key
// begins with another. Entries are stored as they are, and so are the hashes that `hashKeys` gives them.

import { type Vector, type VectorBuilder, viewBytes, WORDS_PER_VALUE, withRoom } from '@tidemark/formats';

const NULL_LENGTH = -1;

/** Where the column after the one at `at` begins. */
export function skipColumn(words: Int32Array, at: number): number {
  return at + 1 + ((words[at] + 3) >> 2);
}

/** Adds the column at `at`, which is not NULL, to a vector of bytes. */
export function appendColumn(vector: VectorBuilder, words: Int32Array, at: number): void {
  vector.reserveRows(1);
  vector.reserveBytes(words[at] + 3);
  const { bytes, offsets } = vector;
  let to = offsets[vector.length];
  offsets[++vector.length] = to + words[at];
  for (let from = at + 1, end = skipColumn(words, at); from < end; from++, to += 4) {
    const word = words[from];
    bytes[to] = word;
    bytes[to + 1] = word >> 8;
    bytes[to + 2] = word >> 16;
    bytes[to + 3] = word >> 24;
  }
}

/** One round of MurmurHash3. */
export function foldWord(hash: number, word: number): number {
  const product = Math.imul(word, 0xcc9e2d51);
  const folded = hash ^ Math.imul((product << 15) | (product >>> 17), 0x1b873593);
  return (Math.imul((folded << 13) | (folded >>> 19), 5) + 0xe6546b64) | 0;
}

export function finishHash(hash: number): number {
  const first = Math.imul(hash ^ (hash >>> 16), 0x85ebca6b);
  const second = Math.imul(first ^ (first >>> 13), 0xc2b2ae35);
  return second ^ (second >>> 16);
}

function addSizes({ storage, nulls, offsets }: Vector, rows: Int32Array, sizes: Int32Array): void {
  const width = WORDS_PER_VALUE[storage];
  for (let index = 0; index < rows.length; index++) {
    const row = rows[index];
    sizes[index] += 1 + (nulls[row] !== 0 ? 0 : width > 0 ? width : (offsets[row + 1] - offsets[row] + 3) >> 2);
  }
}

/** Each cursor moves past what is written at it. */
function writeNumbers({ storage, nulls, words }: Vector, rows: Int32Array, to: Int32Array, cursors: Int32Array): void {
  const width = WORDS_PER_VALUE[storage];
  for (let index = 0; index < rows.length; index++) {
    const row = rows[index];
    let at = cursors[index];
    to[at++] = nulls[row] === 0 ? width * 4 : NULL_LENGTH;
    for (let word = row * width, end = nulls[row] === 0 ? word + width : 0; word < end; word += 2) {
      to[at++] = words[word];
      to[at++] = words[word + 1];
    }
    cursors[index] = at;
  }
}

function writeTexts({ nulls, offsets, bytes }: Vector, rows: Int32Array, to: Int32Array, cursors: Int32Array): void {
  const view = viewBytes(bytes);
  for (let index = 0; index < rows.length; index++) {
    const row = rows[index];
    let at = cursors[index];
    let from = offsets[row];
    const end = nulls[row] === 0 ? offsets[row + 1] : from;
    to[at++] = nulls[row] === 0 ? end - from : NULL_LENGTH;
    for (; from + 4 <= end; from += 4) to[at++] = view.getInt32(from, true);
    let rest = 0;
    for (let byte = end - 1; byte >= from; byte--) rest = (rest << 8) | bytes[byte];
    if (from < end) to[at++] = rest;
    cursors[index] = at;
  }
}

/** Some entries, one after another. Its memory is reused, so they last until it is filled again. */
export class Entries {
  count = 0;
  words: Int32Array = new Int32Array(0);
  /** The memory of `words`. */
  view = new DataView(this.words.buffer);
  /** Where each entry begins, and after them where the last one ends. */
  starts = new Int32Array(1);
  valueStarts = new Int32Array(0);
  hashes = new Int32Array(0);
  private own = new Int32Array(0);
  private cursors = new Int32Array(0);

  constructor(private readonly keyColumnCount: number) {}

  /** Keys of doubles must be canonical. Entries without values can only be sought. */
  encode(keys: readonly Vector[], value: Vector | undefined, rows: Int32Array): this {
    this.reserve(rows.length);
    this.count = rows.length;
    const { starts, cursors, count } = this;
    cursors.fill(0, 0, count);
    for (const vector of value ? [...keys, value] : keys) addSizes(vector, rows, cursors);
    for (let index = 0; index < count; index++) starts[index + 1] = starts[index] + cursors[index];
    cursors.set(starts.subarray(0, count));
    this.own = withRoom(this.own, starts[count]);
    this.use(this.own);
    for (const vector of keys) this.write(vector, rows);
    this.valueStarts.set(cursors.subarray(0, count));
    if (value) this.write(value, rows);
    return this;
  }

  /** Takes entries as they were stored, without a copy. */
  decode(words: Int32Array, maxCount = Number.POSITIVE_INFINITY): this {
    this.use(words);
    this.count = 0;
    for (let at = 0; at < words.length && this.count < maxCount; ) {
      if (this.count === this.hashes.length) this.reserve(this.count + 1);
      for (let column = 0; column < this.keyColumnCount; column++) at = skipColumn(words, at);
      this.valueStarts[this.count] = at;
      at = skipColumn(words, at);
      this.starts[++this.count] = at;
    }
    return this;
  }

  hashKeys(): void {
    const { words, starts, valueStarts, hashes, count } = this;
    for (let index = 0; index < count; index++) {
      let hash = 0;
      for (let at = starts[index], end = valueStarts[index]; at < end; at++) hash = foldWord(hash, words[at]);
      hashes[index] = finishHash(hash);
    }
  }

  /** Whether the entry at `at` among the other words has the key of this one. */
  hasKeyOf(index: number, other: Int32Array, at: number): boolean {
    const { words } = this;
    const start = this.starts[index];
    for (let word = start, end = this.valueStarts[index]; word < end; word++)
      if (words[word] !== other[at + word - start]) return false;
    return true;
  }

  private use(words: Int32Array): void {
    this.words = words;
    this.view = new DataView(words.buffer, words.byteOffset, words.byteLength);
  }

  private write(vector: Vector, rows: Int32Array): void {
    (vector.storage === 'bytes' ? writeTexts : writeNumbers)(vector, rows, this.words, this.cursors);
  }

  private reserve(count: number): void {
    this.hashes = withRoom(this.hashes, count);
    const { length } = this.hashes;
    this.starts = withRoom(this.starts, length + 1);
    this.valueStarts = withRoom(this.valueStarts, length);
    this.cursors = withRoom(this.cursors, length);
  }
}
