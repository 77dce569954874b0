// Copies between vectors and DuckDB's data chunks in bulk, since the client's value objects cost far more.

import duckdb from '@duckdb/node-bindings';
import {
  asBuffer,
  type ColumnType,
  type Frame,
  isRowRange,
  storeInt64,
  takeVector,
  type Vector,
  type VectorBuilder,
  WORDS_PER_VALUE,
} from '@tidemark/formats';
import { readStrings, writeStrings } from './strings.ts';

export const CHUNK_ROWS = duckdb.vector_size();
const WIDEST_BYTES = 16;

const scratch = new ArrayBuffer(CHUNK_ROWS * WIDEST_BYTES);
const scratchBytes = new Uint8Array(scratch);
const scratchWords = new Int32Array(scratch);

/** Booleans and dates are narrower in DuckDB than in a vector. */
function narrowBytes(type: ColumnType): 1 | 4 | undefined {
  if (type.kind === 'boolean') return 1;
  return type.kind === 'date' ? 4 : undefined;
}

function writeFixed(
  target: duckdb.Vector,
  at: number,
  type: ColumnType,
  { words }: Vector,
  first: number,
  count: number,
): void {
  const width = WORDS_PER_VALUE[type.storage];
  const narrow = narrowBytes(type);
  if (narrow === undefined) scratchWords.set(words.subarray(first * width, (first + count) * width));
  else {
    const values = narrow === 1 ? scratchBytes : scratchWords;
    for (let index = 0; index < count; index++) values[index] = words[(first + index) * 2];
  }
  const valueBytes = narrow ?? width * 4;
  duckdb.copy_data_to_vector(target, at * valueBytes, scratch, 0, count * valueBytes);
}

function clearValidity(validity: Uint8Array, at: number, nulls: Uint8Array): void {
  for (let index = 0; index < nulls.length; index++) validity[(at + index) >> 3] ^= nulls[index] << ((at + index) & 7);
}

/** Some rows of a frame, in order. */
export interface ChosenRows {
  frame: Frame;
  rows: Int32Array;
}

/** Writes a column of these rows into a vector of the type's wire type, which has room for them and no NULLs yet. */
export function writeColumn(
  target: duckdb.Vector,
  type: ColumnType,
  pieces: readonly ChosenRows[],
  column: number,
): void {
  const rowCount = pieces.reduce((count, { rows }) => count + rows.length, 0);
  let validity: Uint8Array<ArrayBuffer> | undefined;
  let at = rowCount;
  // Backwards, as `writeStrings` needs.
  for (const { frame, rows } of pieces.toReversed()) {
    for (let end = rows.length; end > 0; end -= CHUNK_ROWS) {
      const some = rows.subarray(Math.max(0, end - CHUNK_ROWS), end);
      at -= some.length;
      const vector = frame.vectors[column];
      const [source, first] = isRowRange(some) ? [vector, some[0]] : [takeVector(vector, some), 0];
      if (type.storage === 'bytes') writeStrings(target, at, source, first, some.length);
      else writeFixed(target, at, type, source, first, some.length);
      const nulls = asBuffer(source.nulls.subarray(first, first + some.length));
      if (nulls.includes(1)) {
        validity ??= new Uint8Array(Math.ceil(rowCount / 64) * 8).fill(0xff);
        clearValidity(validity, at, nulls);
      }
    }
  }
  if (!validity) return;
  duckdb.vector_ensure_validity_writable(target);
  duckdb.copy_data_to_vector_validity(target, 0, validity.buffer, 0, validity.length);
}

/** Appends a chunk's column of the type's wire type to `out`. */
export function readChunkColumn(chunk: duckdb.DataChunk, column: number, type: ColumnType, out: VectorBuilder): void {
  const count = duckdb.data_chunk_get_size(chunk);
  const source = duckdb.data_chunk_get_vector(chunk, column);
  const valid: Uint8Array | null = duckdb.vector_get_validity(source, Math.ceil(count / 64) * 8);
  out.reserveRows(count);
  const { nulls, words, length: first } = out;
  if (!valid) nulls.fill(0, first, first + count);
  else for (let row = 0; row < count; row++) nulls[first + row] = 1 ^ ((valid[row >> 3] >> (row & 7)) & 1);
  if (type.storage === 'bytes') {
    readStrings(source, count, out);
    return;
  }
  const narrow = narrowBytes(type);
  const width = WORDS_PER_VALUE[type.storage];
  scratchBytes.set(duckdb.vector_get_data(source, count * (narrow ?? width * 4)));
  if (narrow === undefined) words.set(scratchWords.subarray(0, count * width), first * width);
  else {
    const values = narrow === 1 ? scratchBytes : scratchWords;
    for (let row = 0; row < count; row++) storeInt64(words, (first + row) * 2, values[row]);
  }
  // DuckDB leaves any bytes under a NULL, and stored frames should not vary from run to run.
  for (let row = first; valid && row < first + count; row++)
    if (nulls[row] !== 0) words.fill(0, row * width, (row + 1) * width);
  out.length += count;
}
