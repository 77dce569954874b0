// A frame as bytes. Numbers are little-endian, and every section is padded to 8 bytes,
// so that decoding makes views and copies nothing.
//
//   header    u32 "TMF" and the version byte | u32 rows | u32 columns | u32 zero
//   a column  u8 storage | u8 has NULLs | u16 zero | u32 bytes of text
//             one byte a row, 1 for NULL        (only if it has NULLs)
//             8 or 16 bytes a row               (fixed-width storages)
//             rows + 1 i32 offsets, then text   (the bytes storage)

import { checkVersion } from '@tidemark/common';
import { type Frame, STORAGES, type Vector, WORDS_PER_VALUE } from './vector.ts';

const MAGIC = 0x464d54;
const VERSION = 1;
const HEADER_BYTES = 16;
const COLUMN_HEADER_BYTES = 8;
const LARGE_SECTION_BYTES = 1 << 14;
/** Rows with no columns take no bytes, so the frame's length cannot vouch for their number. */
const MAX_ROWS_WITHOUT_COLUMNS = 1 << 24;

/** Stored bytes that do not hold what their format promises. */
export class CorruptDataError extends Error {}

export function padded(sizeBytes: number): number {
  return Math.ceil(sizeBytes / 8) * 8;
}

/** The same bytes at an address that typed arrays can view, copied only if need be. */
export function aligned(bytes: Uint8Array): Uint8Array {
  return bytes.byteOffset % 8 === 0 ? bytes : new Uint8Array(bytes);
}

function bytesOf(words: Int32Array, count: number): Uint8Array {
  return new Uint8Array(words.buffer, words.byteOffset, count * 4);
}

function sectionsOf(vector: Vector, rowCount: number): Uint8Array[] {
  const nulls = vector.nulls.subarray(0, rowCount);
  const hasNulls = Buffer.from(nulls.buffer, nulls.byteOffset, rowCount).includes(1);
  const textBytes = vector.storage === 'bytes' ? vector.offsets[rowCount] : 0;
  const header = Int32Array.of(STORAGES.indexOf(vector.storage) | (Number(hasNulls) << 8), textBytes);
  const values =
    vector.storage === 'bytes'
      ? [bytesOf(vector.offsets, rowCount + 1), vector.bytes.subarray(0, textBytes)]
      : [bytesOf(vector.words, rowCount * WORDS_PER_VALUE[vector.storage])];
  return [bytesOf(header, 2), ...(hasNulls ? [nulls] : []), ...values];
}

export function paddedSize(sections: readonly Uint8Array[]): number {
  return sections.reduce((size, section) => size + padded(section.length), 0);
}

/** Joins sections, each padded to 8 bytes, in memory of their own. */
export function joinPadded(sections: readonly Uint8Array[]): Uint8Array<ArrayBuffer> {
  const joined = Buffer.allocUnsafeSlow(paddedSize(sections));
  let at = 0;
  for (const section of sections) {
    joined.set(section, at);
    joined.fill(0, at + section.length, at + padded(section.length));
    at += padded(section.length);
  }
  return new Uint8Array(joined.buffer, 0, joined.length);
}

/** The bytes of `joinPadded` in pieces. Only the small sections are copied. */
export function padSections(sections: readonly Uint8Array[]): Uint8Array[] {
  const pieces: Uint8Array[] = [];
  let small: Uint8Array[] = [];
  for (const section of sections) {
    const wholeBytes = section.length < LARGE_SECTION_BYTES ? 0 : section.length - (section.length % 8);
    if (wholeBytes > 0) {
      pieces.push(joinPadded(small), section.subarray(0, wholeBytes));
      small = [];
    }
    small.push(section.subarray(wholeBytes));
  }
  return [...pieces, joinPadded(small)].filter(({ length }) => length > 0);
}

/** What `joinPadded` makes an encoded frame of. They view the frame's memory. */
export function frameSections({ rowCount, vectors }: Frame): Uint8Array[] {
  const header = Int32Array.of(MAGIC | (VERSION << 24), rowCount, vectors.length, 0);
  return [bytesOf(header, 4), ...vectors.flatMap((vector) => sectionsOf(vector, rowCount))];
}

export function encodeFrame(frame: Frame): Uint8Array<ArrayBuffer> {
  return joinPadded(frameSections(frame));
}

/** Hands out consecutive padded sections, and never reads past the end. */
export class SectionReader {
  private readonly source: Uint8Array;
  private at = 0;

  constructor(source: Uint8Array) {
    this.source = aligned(source);
  }

  get isAtEnd(): boolean {
    return this.at >= this.source.length;
  }

  bytes(count: number): Uint8Array {
    if (!(count >= 0 && this.at + count <= this.source.length)) throw new CorruptDataError('the data is cut short');
    const section = new Uint8Array(this.source.buffer, this.source.byteOffset + this.at, count);
    this.at += padded(count);
    return section;
  }

  words(count: number): Int32Array {
    const section = this.bytes(count * 4);
    return new Int32Array(section.buffer, section.byteOffset, count);
  }
}

let zeros = new Uint8Array(0);

/** The memory is shared, like that of the rest of a decoded frame. */
function noNulls(rowCount: number): Uint8Array {
  if (zeros.length < rowCount) zeros = new Uint8Array(rowCount * 2);
  return zeros.subarray(0, rowCount);
}

function checkOffsets({ offsets, bytes }: Vector): void {
  let signs = offsets[0] | (bytes.length - offsets[offsets.length - 1]);
  for (let row = 1, count = offsets.length, last = offsets[0]; row < count; row++) {
    const offset = offsets[row];
    signs |= offset | (offset - last);
    last = offset;
  }
  if (signs < 0) throw new CorruptDataError('text offsets are out of order');
}

function decodeVector(reader: SectionReader, rowCount: number): Vector {
  const [flags, textBytes] = reader.words(COLUMN_HEADER_BYTES / 4);
  const storage = STORAGES[flags & 0xff];
  if (storage === undefined) throw new CorruptDataError('a column has an unknown storage');
  const storedNulls = flags >> 8 ? reader.bytes(rowCount) : undefined;
  const words = reader.words(rowCount * WORDS_PER_VALUE[storage]);
  const offsets = reader.words(storage === 'bytes' ? rowCount + 1 : 0);
  const bytes = reader.bytes(textBytes);
  const doubles = new Float64Array(words.buffer, words.byteOffset, storage === 'float64' ? rowCount : 0);
  return { storage, nulls: storedNulls ?? noNulls(rowCount), words, doubles, offsets, bytes };
}

/** As `decodeFrame`, less the checks that read every row. For bytes that have never left this process. */
export function decodeOwnFrame(encoded: Uint8Array): Frame {
  const reader = new SectionReader(encoded);
  const [tag, rowCount, columnCount] = reader.words(HEADER_BYTES / 4);
  if ((tag & 0xffffff) !== MAGIC || tag >>> 24 === 0 || rowCount < 0 || columnCount < 0)
    throw new CorruptDataError('this is not a frame');
  checkVersion('a stored frame', tag >>> 24, VERSION);
  const vectors: Vector[] = [];
  while (vectors.length < columnCount) vectors.push(decodeVector(reader, rowCount));
  if (!reader.isAtEnd || (columnCount === 0 && rowCount > MAX_ROWS_WITHOUT_COLUMNS))
    throw new CorruptDataError("a frame's length does not match its header");
  return { rowCount, vectors };
}

/** The frame views `encoded`, which must not change afterwards. */
export function decodeFrame(encoded: Uint8Array): Frame {
  const frame = decodeOwnFrame(encoded);
  for (const vector of frame.vectors) if (vector.storage === 'bytes') checkOffsets(vector);
  return frame;
}

/** About the memory that the frame's rows take. */
export function frameSizeBytes({ rowCount, vectors }: Frame): number {
  const sizeOf = (vector: Vector): number =>
    vector.storage === 'bytes'
      ? rowCount * 4 + vector.offsets[rowCount]
      : rowCount * 4 * WORDS_PER_VALUE[vector.storage];
  return vectors.reduce((size, vector) => size + sizeOf(vector), 0);
}
