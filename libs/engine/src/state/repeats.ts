import { WasmInstance } from '@tidemark/common';
import { canonical, type Vector, WORDS_PER_VALUE } from '@tidemark/formats';
import code from '../../assembly/repeats.wasm';

const MIN_COPIED_ROWS = 256;
/** WebAssembly's memory never shrinks. */
const MAX_COPIED_ROWS = 1 << 18;
const MAX_ROWS_COPIED_FOR_ONE = 8;

interface Exports {
  codes: { value: number };
  firstRows: { value: number };
  begin(rowCount: number): number;
  allocate(sizeBytes: number): number;
  splitBy(nulls: number, offsets: number, values: number, widthBytes: number): number;
}

export interface Repeats {
  /** The first row with each distinct key. */
  firstRows: Int32Array;
  /** For each row, the index in `firstRows` of its key. */
  codes: Int32Array;
}

let module: WasmInstance<Exports> | undefined;
/** Queries often group by the same columns. */
let last: { keys: readonly Vector[]; rows: Int32Array; repeats?: Repeats } | undefined;

/** WebAssembly reads only its own memory, so it gets a copy of all from the first of the ascending rows to the last. */
export function isWorthCopying(rows: Int32Array): boolean {
  const span = rows[rows.length - 1] - rows[0] + 1;
  return rows.length >= MIN_COPIED_ROWS && span <= Math.min(MAX_COPIED_ROWS, rows.length * MAX_ROWS_COPIED_FOR_ONE);
}

/** Copies `array[from, to)`, and returns the address that `array[0]` would have. */
function copied(into: WasmInstance<Exports>, array: Uint8Array | Int32Array, from: number, to: number): number {
  const address = into.exports.allocate((to - from) * array.BYTES_PER_ELEMENT);
  if (array instanceof Int32Array) into.words.set(array.subarray(from, to), address / 4);
  else into.bytes.set(array.subarray(from, to), address);
  return address - from * array.BYTES_PER_ELEMENT;
}

function search(keys: readonly Vector[], rows: Int32Array): Repeats | undefined {
  module ??= new WasmInstance(code, 16 << 20);
  const { exports } = module;
  const [from, to] = [rows[0], rows[rows.length - 1] + 1];
  const rowsAt = exports.begin(rows.length);
  module.words.set(rows, rowsAt / 4);
  let count = 0;
  for (const { storage, nulls, words, offsets, bytes } of keys.map(canonical)) {
    const width = WORDS_PER_VALUE[storage];
    count = exports.splitBy(
      copied(module, nulls, from, to),
      width === 0 ? copied(module, offsets, from, to + 1) : 0,
      width === 0 ? copied(module, bytes, offsets[from], offsets[to]) : copied(module, words, from * width, to * width),
      width * 4,
    );
    if (count < 0) return undefined;
  }
  const [firstRows, codes] = [exports.firstRows.value / 4, exports.codes.value / 4];
  const { words } = module;
  return { firstRows: words.subarray(firstRows, firstRows + count), codes: words.subarray(codes, codes + rows.length) };
}

/**
 * Which of the ascending rows have the same key, so that each key need be looked up only once. Undefined where that would
 * not pay. The result is valid until the next call.
 */
export function repeatsIn(keys: readonly Vector[], rows: Int32Array): Repeats | undefined {
  if (keys.length === 0 || !isWorthCopying(rows)) return undefined;
  const isSame =
    last?.rows === rows && last.keys.length === keys.length && last.keys.every((key, at) => key === keys[at]);
  if (!last || !isSame) last = { keys, rows, repeats: search(keys, rows) };
  return last.repeats;
}
