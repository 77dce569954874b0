// Copies between vectors and DuckDB's data chunks in bulk, since the client's value objects cost far more.

import duckdb from '@duckdb/node-bindings';
import {
  asBuffer,
  type ColumnType,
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
const validity = new Uint8Array(CHUNK_ROWS / 8);

/** Booleans and dates are narrower in DuckDB than in a vector. */
function narrowBytes(type: ColumnType): 1 | 4 | undefined {
  if (type.kind === 'boolean') return 1;
  return type.kind === 'date' ? 4 : undefined;
}

function writeFixed(target: duckdb.Vector, type: ColumnType, { words }: Vector, first: number, count: number): void {
  const width = WORDS_PER_VALUE[type.storage];
  const narrow = narrowBytes(type);
  if (narrow === undefined) scratchWords.set(words.subarray(first * width, (first + count) * width));
  else {
    const values = narrow === 1 ? scratchBytes : scratchWords;
    for (let index = 0; index < count; index++) values[index] = words[(first + index) * 2];
  }
  duckdb.copy_data_to_vector(target, 0, scratch, 0, count * (narrow ?? width * 4));
}

/** Writes up to CHUNK_ROWS rows into a chunk's column of the type's wire type. The chunk is new, or has been reset. */
export function writeChunkColumn(
  chunk: duckdb.DataChunk,
  column: number,
  type: ColumnType,
  vector: Vector,
  rows: Int32Array,
): void {
  const target = duckdb.data_chunk_get_vector(chunk, column);
  const [source, first] = isRowRange(rows) ? [vector, rows[0]] : [takeVector(vector, rows), 0];
  if (type.storage === 'bytes') writeStrings(target, source, first, rows.length);
  else writeFixed(target, type, source, first, rows.length);

  const nulls = asBuffer(source.nulls.subarray(first, first + rows.length));
  if (!nulls.includes(1)) return;
  validity.fill(0xff);
  for (let index = 0; index < rows.length; index++) validity[index >> 3] ^= nulls[index] << (index & 7);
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
