// Copies between vectors and DuckDB's data chunks in bulk, since the client's value objects cost far more.
// A DuckDB string takes 16 bytes: its length, then up to 12 bytes in place, or a prefix and a pointer.

import duckdb from '@duckdb/node-bindings';
import { bytesAt, type ColumnType, type Vector, type VectorBuilder, WORDS_PER_VALUE } from '@tidemark/formats';

export const CHUNK_ROWS = duckdb.vector_size();
const STRING_BYTES = 16;
const MAX_INLINE_BYTES = 12;

const scratch = new ArrayBuffer(CHUNK_ROWS * STRING_BYTES);
const scratchBytes = new Uint8Array(scratch);
const scratchWords = new Int32Array(scratch);
const validity = new Uint8Array(CHUNK_ROWS / 8);

function writeStrings(target: duckdb.Vector, { nulls, offsets, bytes }: Vector, rows: Int32Array): number[] {
  const longOnes: number[] = [];
  scratchBytes.fill(0, 0, rows.length * STRING_BYTES);
  for (let index = 0; index < rows.length; index++) {
    const row = rows[index];
    const length = nulls[row] === 0 ? offsets[row + 1] - offsets[row] : 0;
    if (length > MAX_INLINE_BYTES) longOnes.push(index);
    else {
      scratchWords[index * 4] = length;
      for (let at = 0; at < length; at++) scratchBytes[index * STRING_BYTES + 4 + at] = bytes[offsets[row] + at];
    }
  }
  duckdb.copy_data_to_vector(target, 0, scratch, 0, rows.length * STRING_BYTES);
  return longOnes;
}

/** Booleans and dates are narrower in DuckDB than in a vector. */
function narrowBytes(type: ColumnType): 1 | 4 | undefined {
  if (type.kind === 'boolean') return 1;
  return type.kind === 'date' ? 4 : undefined;
}

function writeFixed(target: duckdb.Vector, type: ColumnType, { words }: Vector, rows: Int32Array): void {
  const width = WORDS_PER_VALUE[type.storage];
  const narrow = narrowBytes(type);
  if (narrow === undefined) {
    for (let index = 0; index < rows.length; index++) {
      for (let word = 0; word < width; word++) scratchWords[index * width + word] = words[rows[index] * width + word];
    }
  } else {
    const values = narrow === 1 ? scratchBytes : scratchWords;
    for (let index = 0; index < rows.length; index++) values[index] = words[rows[index] * 2];
  }
  duckdb.copy_data_to_vector(target, 0, scratch, 0, rows.length * (narrow ?? width * 4));
}

/** Writes up to CHUNK_ROWS rows into a chunk's column of the type's wire type. */
export function writeChunkColumn(
  chunk: duckdb.DataChunk,
  column: number,
  type: ColumnType,
  vector: Vector,
  rows: Int32Array,
): void {
  const target = duckdb.data_chunk_get_vector(chunk, column);
  if (type.storage === 'bytes') {
    for (const index of writeStrings(target, vector, rows)) {
      duckdb.vector_assign_string_element_len(target, index, bytesAt(vector, rows[index]));
    }
  } else writeFixed(target, type, vector, rows);

  validity.fill(0xff);
  for (let index = 0; index < rows.length; index++) validity[index >> 3] ^= vector.nulls[rows[index]] << (index & 7);
  duckdb.vector_ensure_validity_writable(target);
  duckdb.copy_data_to_vector_validity(target, 0, validity.buffer, 0, validity.length);
}

/** Appends a chunk's column of the type's wire type to `out`. */
export function readChunkColumn(chunk: duckdb.DataChunk, column: number, type: ColumnType, out: VectorBuilder): void {
  const count = duckdb.data_chunk_get_size(chunk);
  const source = duckdb.data_chunk_get_vector(chunk, column);
  const valid: Uint8Array | null = duckdb.vector_get_validity(source, Math.ceil(count / 64) * 8);
  const narrow = narrowBytes(type);
  const width = WORDS_PER_VALUE[type.storage];
  scratchBytes.set(duckdb.vector_get_data(source, count * (narrow ?? (width * 4 || STRING_BYTES))));
  out.reserveRows(count);
  for (let row = 0; row < count; row++) {
    if (valid && (valid[row >> 3] & (1 << (row & 7))) === 0) out.appendNull();
    else if (narrow !== undefined) out.appendInteger(narrow === 1 ? scratchBytes[row] : scratchWords[row]);
    else if (width > 0) {
      for (let word = 0; word < width; word++) out.words[out.length * width + word] = scratchWords[row * width + word];
      out.nulls[out.length++] = 0;
    } else {
      const length = scratchWords[row * 4];
      const at = row * STRING_BYTES;
      if (length <= MAX_INLINE_BYTES) out.appendBytes(scratchBytes, at + 4, at + 4 + length);
      else out.appendBytes(duckdb.get_data_from_pointer(scratch, at + 8, length));
    }
  }
}
