import { CACHED_BYTES, keepRead, prefetchRows } from '../frames/prefetch.ts';
import {
  allRows,
  type Frame,
  isSameRange,
  type Storage,
  type Vector,
  viewBytes,
  WORDS_PER_VALUE,
} from '../frames/vector.ts';
import { takeVector, VectorBuilder } from '../frames/vector-builder.ts';
import { canonical } from './hashing.ts';
import { CODE_WORDS, CODED_ROWS, encodeKeys, hashCode } from './key-codes.ts';

const SLOT_WORDS = 4;
const INITIAL_SLOTS = 8;
const MAX_LOAD = 0.7;
const NO_SLOTS = new Int32Array(0);

// What is known of the rows that are being looked up, by their index among them.
const codes = new Int32Array(CODED_ROWS * CODE_WORDS);
const hashes = new Int32Array(CODED_ROWS);
/** The rows whose keys are new. */
const added = new Int32Array(CODED_ROWS);
/** The indexes of those that found a key by a code which another could share, that key, and whether it was another's. */
const doubtful = new Int32Array(CODED_ROWS);
const doubtfulKeys = new Int32Array(CODED_ROWS);
const differs = new Uint8Array(CODED_ROWS);

function hashCodes(count: number, attempt: number): void {
  for (let index = 0; index < count; index++) {
    codes[index * CODE_WORDS + 2] += attempt;
    hashes[index] = hashCode(codes, index * CODE_WORDS);
  }
}

/** A key's slot follows from the top of its hash, so a table that grows is gone through in order. */
function findShift(slots: Int32Array): number {
  return Math.clz32(slots.length / SLOT_WORDS) + 1;
}

function prefetchSlots(slots: Int32Array, count: number): void {
  const shift = findShift(slots);
  let sum = 0;
  for (let index = 0; index < count; index++) sum ^= slots[(hashes[index] >>> shift) * SLOT_WORDS + 3];
  keepRead(sum);
}

/** Gives a code a slot, unless it has one. */
function place(slots: Int32Array, words: Int32Array, at: number, stored: number): boolean {
  let slot = (hashCode(words, at) >>> findShift(slots)) * SLOT_WORDS;
  for (; slots[slot + 3] !== 0; slot = (slot + SLOT_WORDS) & (slots.length - 1))
    if (slots[slot] === words[at] && slots[slot + 1] === words[at + 1] && slots[slot + 2] === words[at + 2])
      return false;
  slots[slot] = words[at];
  slots[slot + 1] = words[at + 1];
  slots[slot + 2] = words[at + 2];
  slots[slot + 3] = stored;
  return true;
}

function placeCodes(slots: Int32Array, firstNumber: number, count: number): void {
  for (let index = 0; index < count; index++)
    while (!place(slots, codes, index * CODE_WORDS, firstNumber + index + 1)) codes[index * CODE_WORDS + 2]++;
}

function enlarge(old: Int32Array): Int32Array<ArrayBuffer> {
  const slots = new Int32Array(old.length * (old.byteLength < CACHED_BYTES / 4 ? 4 : 2));
  for (let from = 0; from < old.length; from += SLOT_WORDS)
    if (old[from + 3] !== 0) place(slots, old, from, old[from + 3]);
  return slots;
}

/** Sets `differs` for each doubtful row whose value in this column is not that of the key which it found. */
function compareColumn(given: Vector, held: Vector, rows: Int32Array, count: number): void {
  prefetchRows(held, doubtfulKeys, count);
  const width = WORDS_PER_VALUE[given.storage];
  const [givenText, heldText] = [viewBytes(given.bytes), viewBytes(held.bytes)];
  for (let at = 0; at < count; at++) {
    const row = rows[doubtful[at]];
    const number = doubtfulKeys[at];
    if ((given.nulls[row] | held.nulls[number]) !== 0) differs[at] |= given.nulls[row] ^ held.nulls[number];
    else if (width === 0) {
      const start = given.offsets[row];
      const length = given.offsets[row + 1] - start;
      const isSame =
        length === held.offsets[number + 1] - held.offsets[number] &&
        isSameRange(givenText, start, heldText, held.offsets[number], length);
      if (!isSame) differs[at] = 1;
    } else {
      for (let word = 0; word < width; word++)
        if (given.words[row * width + word] !== held.words[number * width + word]) differs[at] = 1;
    }
  }
}

/**
 * Numbers distinct keys from 0 in order of arrival, without making a string or an object for any. It works on many rows
 * at a time, in short loops whose waits for memory overlap.
 */
export class KeyTable implements Frame {
  /** The keys, one a row. */
  readonly vectors: VectorBuilder[];
  rowCount = 0;
  private doubtfulCount = 0;
  /** Open addressing. A slot is a key's code, and then its number plus one. */
  private slots = NO_SLOTS;

  /** `encode` is another only to prove that keys with the same code are told apart. */
  constructor(
    storages: readonly Storage[],
    private readonly encode = encodeKeys,
  ) {
    this.vectors = storages.map((storage) => new VectorBuilder(storage));
  }

  /** The number of each row's key, adding those that are new. The result may be given memory to use. */
  numbersOf(keys: readonly Vector[], rows: Int32Array, numbers: Int32Array = new Int32Array(rows.length)): Int32Array {
    if (keys.length > 0) return this.lookUp(keys, rows, numbers, true);
    if (rows.length > 0) this.rowCount = 1;
    return numbers.fill(0);
  }

  /** The number of each row's key, or -1 for one that is not there. */
  find(keys: readonly Vector[], rows: Int32Array): Int32Array {
    const numbers = new Int32Array(rows.length);
    if (keys.length === 0 || this.rowCount === 0) return numbers.fill(this.rowCount - 1);
    return this.lookUp(keys, rows, numbers, false);
  }

  /** Adds keys that are known to be new and distinct, and returns their numbers. It drops the index. */
  appendDistinct(keys: readonly Vector[], rowCount: number): Int32Array {
    for (const [column, vector] of this.vectors.entries()) vector.appendRows(keys[column], allRows(rowCount));
    this.rowCount += rowCount;
    this.dropIndex();
    return allRows(this.rowCount).subarray(this.rowCount - rowCount);
  }

  /** Frees the index, which is most of the memory. The next look-up builds it again. */
  dropIndex(): void {
    this.slots = NO_SLOTS;
  }

  private lookUp(given: readonly Vector[], rows: Int32Array, numbers: Int32Array, mayAdd: boolean): Int32Array {
    if (this.slots === NO_SLOTS) this.buildIndex();
    const keys = given.map(canonical);
    for (let from = 0; from < rows.length; from += CODED_ROWS) {
      const to = from + CODED_ROWS;
      this.resolve(keys, rows.subarray(from, to), numbers.subarray(from, to), mayAdd, 0);
    }
    return numbers;
  }

  /** A key whose code another has taken is known by the next code, which is `attempt` further on. */
  private resolve(
    keys: readonly Vector[],
    rows: Int32Array,
    numbers: Int32Array,
    mayAdd: boolean,
    attempt: number,
  ): void {
    const known = this.rowCount;
    this.encode(keys, rows, codes);
    hashCodes(rows.length, attempt);
    if (this.slots.byteLength > CACHED_BYTES / 4) prefetchSlots(this.slots, rows.length);
    this.doubtfulCount = 0;
    for (
      let from = this.probe(rows, numbers, 0, mayAdd);
      from < rows.length;
      from = this.probe(rows, numbers, from, mayAdd)
    )
      this.slots = enlarge(this.slots);
    const fresh = added.subarray(0, this.rowCount - known);
    for (let column = 0; fresh.length > 0 && column < keys.length; column++)
      this.vectors[column].appendRows(keys[column], fresh);
    const mistaken = this.findMistaken(keys, rows);
    if (!mistaken) return;
    const others = new Int32Array(mistaken.length);
    this.resolve(
      keys,
      mistaken.map((index) => rows[index]),
      others,
      mayAdd,
      attempt + 1,
    );
    for (const [at, index] of mistaken.entries()) numbers[index] = others[at];
    if (this.rowCount > known + fresh.length) this.renumber(known, numbers);
  }

  /** Puts the keys from `known` on in order of arrival again, after some were added at a later attempt. */
  private renumber(known: number, numbers: Int32Array): void {
    const order = Int32Array.from(new Set(numbers.filter((number) => number >= known)));
    const renumbered = new Map(Array.from(order, (number, at) => [number, known + at]));
    for (const vector of this.vectors) {
      const keys = takeVector(vector, order);
      vector.length = known;
      vector.appendRows(keys, allRows(order.length));
    }
    numbers.set(numbers.map((number) => renumbered.get(number) ?? number));
    const { slots } = this;
    for (let at = CODE_WORDS; at < slots.length; at += SLOT_WORDS)
      if (slots[at] > known) slots[at] = (renumbered.get(slots[at] - 1) ?? 0) + 1;
  }

  /** Returns where it stopped: at the end, or at a new key for which there is no room. */
  private probe(rows: Int32Array, numbers: Int32Array, from: number, mayAdd: boolean): number {
    const { slots } = this;
    const shift = findShift(slots);
    const mask = slots.length - 1;
    const maxCount = ((slots.length / SLOT_WORDS) * MAX_LOAD) | 0;
    const known = this.vectors[0].length;
    let { rowCount, doubtfulCount } = this;
    let index = from;
    for (; index < rows.length; index++) {
      const first = codes[index * CODE_WORDS];
      const second = codes[index * CODE_WORDS + 1];
      const third = codes[index * CODE_WORDS + 2];
      let slot = (hashes[index] >>> shift) * SLOT_WORDS;
      let stored = slots[slot + 3];
      while (stored !== 0 && ((slots[slot] ^ first) | (slots[slot + 1] ^ second) | (slots[slot + 2] ^ third)) !== 0) {
        slot = (slot + SLOT_WORDS) & mask;
        stored = slots[slot + 3];
      }
      if (stored !== 0) {
        doubtful[doubtfulCount] = index;
        doubtfulKeys[doubtfulCount] = stored - 1;
        doubtfulCount += third >>> 31;
      } else if (mayAdd) {
        if (rowCount >= maxCount) break;
        added[rowCount - known] = rows[index];
        slots[slot] = first;
        slots[slot + 1] = second;
        slots[slot + 2] = third;
        slots[slot + 3] = stored = ++rowCount;
      }
      numbers[index] = stored - 1;
    }
    this.rowCount = rowCount;
    this.doubtfulCount = doubtfulCount;
    return index;
  }

  /** The indexes of the rows that found another key than their own, if any did. */
  private findMistaken(keys: readonly Vector[], rows: Int32Array): Int32Array | undefined {
    const count = this.doubtfulCount;
    if (count === 0) return undefined;
    differs.fill(0, 0, count);
    for (let column = 0; column < keys.length; column++) compareColumn(keys[column], this.vectors[column], rows, count);
    if (!differs.subarray(0, count).includes(1)) return undefined;
    return doubtful.subarray(0, count).filter((_, at) => differs[at] === 1);
  }

  private buildIndex(): void {
    const { rowCount, vectors } = this;
    const slotCount = Math.max(INITIAL_SLOTS, 2 ** Math.ceil(Math.log2(rowCount / MAX_LOAD + 1)));
    this.slots = new Int32Array(slotCount * SLOT_WORDS);
    if (rowCount === 0) return;
    for (let from = 0; from < rowCount; from += CODED_ROWS) {
      const rows = allRows(rowCount).subarray(from, from + CODED_ROWS);
      this.encode(vectors, rows, codes);
      placeCodes(this.slots, from, rows.length);
    }
  }
}
