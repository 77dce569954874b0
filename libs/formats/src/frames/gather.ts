// The loops that copy chosen rows. Each is a function of its own, so that V8 compiles it early, and only once.

import { ByteCopier } from './byte-copier.ts';
import { CACHED_BYTES, PREFETCHED_ROWS, prefetchText } from './prefetch.ts';
import { asBuffer, type Vector } from './vector.ts';

const MAX_TEXT_BYTES = 2 ** 31 - 1;
/** Most columns have no NULLs. To search this many rows for one costs less than to copy one row's flag. */
const SEARCH_SPEEDUP = 64;
/** Fewer are not worth the call. */
const MIN_SEARCHED_ROWS = 128;

export function gatherNulls(from: Uint8Array, rows: Int32Array, to: Uint8Array, first: number): void {
  const isSearched = rows.length >= MIN_SEARCHED_ROWS && from.length < rows.length * SEARCH_SPEEDUP;
  if (isSearched && !asBuffer(from).includes(1)) to.fill(0, first, first + rows.length);
  else for (let index = 0; index < rows.length; index++) to[first + index] = from[rows[index]];
}

export function gatherWords(from: Int32Array, rows: Int32Array, to: Int32Array, first: number, width: number): void {
  for (let word = 0; word < width; word += 2) {
    for (let index = 0, at = first * width + word; index < rows.length; index++, at += width) {
      to[at] = from[rows[index] * width + word];
      to[at + 1] = from[rows[index] * width + word + 1];
    }
  }
}

/** Sets where each row's text will end. */
export function gatherOffsets(from: Int32Array, rows: Int32Array, to: Int32Array, first: number): void {
  for (let index = 0, end = to[first]; index < rows.length; index++) {
    end += from[rows[index] + 1] - from[rows[index]];
    if (end > MAX_TEXT_BYTES) throw new RangeError('a column has more than 2 GB of text');
    to[first + index + 1] = end;
  }
}

/** As `gatherOffsets`, for consecutive rows. */
export function shiftOffsets(from: Int32Array, start: number, count: number, to: Int32Array, first: number): void {
  const shift = to[first] - from[start];
  for (let row = 1; row <= count; row++) to[first + row] = from[start + row] + shift;
}

function copyTexts(copier: ByteCopier, from: Int32Array, rows: Int32Array, to: Int32Array, first: number): void {
  for (let index = 0; index < rows.length; index++)
    copier.copy(from[rows[index]], from[rows[index] + 1], to[first + index]);
}

/** The target already has its offsets, and room. */
export function gatherTexts(source: Vector, rows: Int32Array, target: Vector, first: number): void {
  const copier = new ByteCopier(source.bytes, target.bytes);
  for (let start = 0; start < rows.length; start += PREFETCHED_ROWS) {
    const some = rows.subarray(start, start + PREFETCHED_ROWS);
    if (source.bytes.length > CACHED_BYTES) prefetchText(source, some, some.length);
    copyTexts(copier, source.offsets, some, target.offsets, first + start);
  }
}
