// What `jsonRowWriter` gives, for many rows. WebAssembly writes the usual values, with no string made for any.

import { WasmInstance } from '@tidemark/common';
import code from '../../assembly/json-writer.wasm';
import type { Column, ColumnType } from './column-type.ts';
import { padded } from './frame-codec.ts';
import { jsonKeys, valueJson } from './render.ts';
import { type Frame, type Vector, WORDS_PER_VALUE } from './vector.ts';
import { VectorBuilder } from './vector-builder.ts';

interface Exports {
  reserve(sizeBytes: number): number;
  writeLines(out: number, columns: number, columnCount: number, rowCount: number): number;
}

const FORMS = { json: 0, string: 1, number: 2, time: 3, boolean: 4 };
const COLUMN_BYTES = 32;
const PIECE_BYTES = 1 << 20;
/** No number or time that the writer takes is longer. */
const VALUE_BYTES = 48;
/** A control character takes this many, as `\u0000`. */
const ESCAPE_BYTES = 6;
const PADDING_BYTES = 32;
/** The upper words of the times whose years have four digits. */
const [LEAST_TIME_WORD, GREATEST_TIME_WORD] = [-14e6, 58e6];

/** Rows `[from, to)` of a column, and how the writer is to take them. */
interface ColumnSlice {
  form: number;
  scale: number;
  nulls: Uint8Array;
  /** Of text, its offsets. */
  words: Int32Array;
  strideBytes: number;
  text: Uint8Array;
}

let writer: WasmInstance<Exports> | undefined;

/** Undefined if the writer cannot take one of these rows. */
function chooseForm({ kind }: ColumnType, { storage, words }: Vector, from: number, to: number): number | undefined {
  if (kind === 'string' || kind === 'text') return FORMS.string;
  if (kind === 'boolean') return FORMS.boolean;
  if (kind === 'timestamp') {
    for (let at = from * 2 + 1; at < to * 2; at += 2)
      if (words[at] < LEAST_TIME_WORD || words[at] > GREATEST_TIME_WORD) return undefined;
    return FORMS.time;
  }
  if (kind !== 'integer' && kind !== 'decimal') return undefined;
  for (let at = from * 4; storage === 'int128' && at < to * 4; at += 4)
    if (words[at + 2] !== words[at + 1] >> 31 || words[at + 3] !== words[at + 2]) return undefined;
  return FORMS.number;
}

function renderJson(type: ColumnType, vector: Vector, from: number, to: number): Vector {
  const texts = Array.from({ length: to - from }, (_, index) => valueJson(type, vector, from + index));
  const rendered = new VectorBuilder('bytes', texts.length);
  const joined = texts.join('');
  rendered.bytes = Buffer.from(joined);
  const isAscii = rendered.bytes.length === joined.length;
  for (const [row, text] of texts.entries())
    rendered.offsets[row + 1] = rendered.offsets[row] + (isAscii ? text.length : Buffer.byteLength(text));
  return rendered;
}

function slice(
  { storage, nulls, words, offsets, bytes }: Vector,
  from: number,
  to: number,
): Omit<ColumnSlice, 'form' | 'scale'> {
  const width = WORDS_PER_VALUE[storage];
  return {
    nulls: nulls.subarray(from, to),
    words: width > 0 ? words.subarray(from * width, to * width) : offsets.subarray(from, to + 1),
    strideBytes: 4 * (width || 1),
    text: width > 0 ? bytes.subarray(0, 0) : bytes.subarray(offsets[from], offsets[to]),
  };
}

function sliceColumn(type: ColumnType, vector: Vector, from: number, to: number): ColumnSlice {
  const form = chooseForm(type, vector, from, to);
  if (form !== undefined) return { form, scale: type.scale, ...slice(vector, from, to) };
  return { form: FORMS.json, scale: 0, ...slice(renderJson(type, vector, from, to), 0, to - from) };
}

function writeLines(keys: readonly Buffer[], slices: readonly ColumnSlice[], rowCount: number): Buffer {
  writer ??= new WasmInstance(code, 16 << 20);
  let sizeBytes = 2 * PADDING_BYTES + 2 * rowCount;
  for (const [column, { words, text }] of slices.entries()) {
    const inputBytes = COLUMN_BYTES + keys[column].length + rowCount + words.byteLength + text.length + PADDING_BYTES;
    sizeBytes += inputBytes + rowCount * (keys[column].length + VALUE_BYTES) + ESCAPE_BYTES * text.length;
  }
  const table = writer.exports.reserve(sizeBytes);
  const { bytes: memory, words: memoryWords } = writer;
  let end = table + slices.length * COLUMN_BYTES;
  const put = ({ buffer, byteOffset, byteLength }: Uint8Array | Int32Array): number => {
    memory.set(new Uint8Array(buffer, byteOffset, byteLength), end);
    end += padded(byteLength);
    return end - padded(byteLength);
  };
  for (const [column, { form, scale, nulls, words, strideBytes, text }] of slices.entries()) {
    const key = keys[column];
    const described = [form, put(key), key.length, put(nulls), put(words), strideBytes, put(text) - words[0], scale];
    memoryWords.set(described, (table + column * COLUMN_BYTES) / 4);
  }
  return Buffer.from(memory.subarray(end, writer.exports.writeLines(end, table, slices.length, rowCount)));
}

/** The frame as JSON lines, after any constant `labels`, in pieces of whole lines. It has at least one column. */
export function* encodeJsonLines(
  columns: readonly Column[],
  { rowCount, vectors }: Frame,
  labels: Record<string, string> = {},
): Generator<Buffer> {
  const { opening, keys: names } = jsonKeys(columns, labels);
  const keys = names.map((name, column) => Buffer.from(column === 0 ? opening + name : name));
  const texts = vectors.slice(0, columns.length).filter(({ storage }) => storage === 'bytes');
  const fixedBytes = keys.reduce((size, key) => size + key.length + 8, 0);
  const measure = (from: number, count: number): number =>
    texts.reduce((size, { offsets }) => size + offsets[from + count] - offsets[from], count * fixedBytes);
  for (let from = 0; from < rowCount; ) {
    let count = rowCount - from;
    while (count > 1 && measure(from, count) > PIECE_BYTES) count = Math.ceil(count / 2);
    const slices = columns.map(({ type }, column) => sliceColumn(type, vectors[column], from, from + count));
    yield writeLines(keys, slices, count);
    from += count;
  }
}

export function* jsonLines(...args: Parameters<typeof encodeJsonLines>): Generator<string> {
  for (const piece of encodeJsonLines(...args)) yield piece.toString();
}
