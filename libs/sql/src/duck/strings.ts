// Moves text in and out of DuckDB's vectors with a few calls for each, since a call costs more than copying a string.
//
// A DuckDB string takes 16 bytes:   u32 length | up to 12 bytes of text
//                                   u32 length | the first 4 bytes | u64 pointer     (a longer one)

import duckdb from '@duckdb/node-bindings';
import { ByteCopier, bytesAt, SHORT_TEXT_MASKS, type Vector, type VectorBuilder, viewBytes } from '@tidemark/formats';

const STRING_BYTES = 16;
const MAX_INLINE_BYTES = 12;
/** Far less than a page, so every byte of a gap is on a page that one of its neighbours uses, and can be read. */
const MAX_GAP_BYTES = 256;

const scratch = new ArrayBuffer(duckdb.vector_size() * STRING_BYTES);
const scratchBytes = new Uint8Array(scratch);
const scratchWords = new Uint32Array(scratch);
const signedWords = new Int32Array(scratch);

type Address = readonly [low: number, high: number];
const NOWHERE: Address = [0, 0];

/** DuckDB makes a row NULL when it refuses its text. */
function clearFirstNull(target: duckdb.Vector): void {
  duckdb.vector_ensure_validity_writable(target);
  const validity = Uint8Array.from(duckdb.vector_get_validity(target, 8));
  validity[0] |= 1;
  duckdb.copy_data_to_vector_validity(target, 0, validity.buffer, 0, validity.length);
}

/**
 * Has DuckDB keep all the text as one string, and returns where. Undefined if DuckDB refuses it. It borrows the target's
 * first row, since to read a later one would make V8 count all the rows before it as garbage to collect.
 */
function keepText(target: duckdb.Vector, text: Uint8Array): Address | undefined {
  scratchWords.fill(0, 0, 4);
  duckdb.copy_data_to_vector(target, 0, scratch, 0, STRING_BYTES);
  duckdb.vector_assign_string_element_len(target, 0, text);
  scratchBytes.set(duckdb.vector_get_data(target, STRING_BYTES));
  if (scratchWords[0] === text.length) return [signedWords[2], signedWords[3]];
  clearFirstNull(target);
  return undefined;
}

function hasLongString(offsets: Int32Array, first: number, count: number): boolean {
  for (let row = first; row < first + count; row++) if (offsets[row + 1] - offsets[row] > MAX_INLINE_BYTES) return true;
  return false;
}

/** Fills in `words` for rows whose text is kept at `address`. Twelve bytes can be read from the start of each. */
function describeStrings(words: Int32Array, view: DataView, offsets: Int32Array, [low, high]: Address): void {
  const masks = SHORT_TEXT_MASKS;
  const count = offsets.length - 1;
  const base = (low - offsets[0]) | 0;
  for (let row = 0, start = offsets[0]; row < count; row++) {
    const end = offsets[row + 1];
    const length = (end - start) | 0;
    const to = row << 2;
    words[to] = length;
    if (length > MAX_INLINE_BYTES) {
      const pointer = (base + start) | 0;
      words[to + 1] = view.getInt32(start, true);
      words[to + 2] = pointer;
      words[to + 3] = pointer >>> 0 < low >>> 0 ? high + 1 : high;
    } else {
      words[to + 1] = view.getInt32(start, true) & masks[length << 2];
      words[to + 2] = view.getInt32(start + 4, true) & masks[(length << 2) + 1];
      words[to + 3] = view.getInt32(start + 8, true) & masks[(length << 2) + 2];
    }
    start = end;
  }
}

/** Writes `count` consecutive rows of a vector, from `at` on in the target, whose first row must be written last. */
export function writeStrings(target: duckdb.Vector, at: number, vector: Vector, first: number, count: number): void {
  const { nulls, offsets, bytes } = vector;
  const address = hasLongString(offsets, first, count)
    ? keepText(target, bytes.subarray(offsets[first], offsets[first + count]))
    : NOWHERE;
  // The rest are too near the end of the text, or DuckDB has refused it as a whole. They go one by one.
  let bulkCount = address ? count : 0;
  while (bulkCount > 0 && offsets[first + bulkCount - 1] + MAX_INLINE_BYTES > bytes.length) bulkCount--;
  if (address) describeStrings(signedWords, viewBytes(bytes), offsets.subarray(first, first + bulkCount + 1), address);
  scratchWords.fill(0, bulkCount * 4, count * 4);
  duckdb.copy_data_to_vector(target, at * STRING_BYTES, scratch, 0, count * STRING_BYTES);
  for (let row = first + bulkCount; row < first + count; row++)
    if (nulls[row] === 0 && offsets[row + 1] > offsets[row])
      duckdb.vector_assign_string_element_len(target, at + row - first, bytesAt(vector, row));
}

/**
 * Finds the long strings from `first` on that follow each other in memory: the row after them, and their span. The span is
 * dense if it is just the text of those rows.
 */
function measureRun(first: number, count: number): { endRow: number; sizeBytes: number; isDense: boolean } {
  const [low, high] = [scratchWords[first * 4 + 2], scratchWords[first * 4 + 3]];
  let end = low;
  let row = first;
  let others = 0;
  for (; row < count; row++) {
    const length = scratchWords[row * 4];
    if (length <= MAX_INLINE_BYTES) {
      others |= length;
      continue;
    }
    const gap = scratchWords[row * 4 + 2] - end;
    if (scratchWords[row * 4 + 3] !== high || gap < 0 || gap > MAX_GAP_BYTES) break;
    others |= gap;
    end += gap + length;
  }
  return { endRow: row, sizeBytes: end - low, isDense: others === 0 };
}

/** Appends `count` rows to `out`, which already has room for them, and their NULL flags. */
export function readStrings(source: duckdb.Vector, count: number, out: VectorBuilder): void {
  scratchBytes.set(duckdb.vector_get_data(source, count * STRING_BYTES));
  const { nulls, offsets, length: first } = out;
  for (let row = 0; row < count; row++) {
    if (nulls[first + row] !== 0) scratchWords[row * 4] = 0;
    offsets[first + row + 1] = offsets[first + row] + scratchWords[row * 4];
  }
  out.reserveBytes(offsets[first + count] - offsets[first] + MAX_INLINE_BYTES);
  const view = viewBytes(out.bytes);
  let run: ByteCopier | undefined;
  for (let row = 0, endRow = 0, runLow = 0; row < count; row++) {
    const length = scratchWords[row * 4];
    const to = offsets[first + row];
    if (length <= MAX_INLINE_BYTES) {
      // What it writes past its end, the next string covers.
      view.setInt32(to, scratchWords[row * 4 + 1], true);
      view.setInt32(to + 4, scratchWords[row * 4 + 2], true);
      view.setInt32(to + 8, scratchWords[row * 4 + 3], true);
      continue;
    }
    if (!run || row >= endRow) {
      const measured = measureRun(row, count);
      const text = duckdb.get_data_from_pointer(scratch, row * STRING_BYTES + 8, measured.sizeBytes);
      if (measured.isDense) {
        out.bytes.set(text, to);
        row = measured.endRow - 1;
        continue;
      }
      run = new ByteCopier(text, out.bytes);
      [endRow, runLow] = [measured.endRow, scratchWords[row * 4 + 2]];
    }
    const from = scratchWords[row * 4 + 2] - runLow;
    run.copy(from, from + length, to);
  }
  out.length += count;
}
