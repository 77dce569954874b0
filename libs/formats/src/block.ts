import { allocateBlockBuffer, copyBytes } from './block-buffers.ts';
import type { DecodedBlock } from './decoded-block.ts';
import type { DecimalMark } from './values/decimal-mark.ts';

/** By column, the text of its field for a record that lacks the field. Null stands for NULL, and undefined for none. */
export type Defaults = readonly (string | null | undefined)[];

export interface CsvLayout {
  type: 'csv';
  delimiter: number;
  /** For each column of the schema, the index of its field, or -1. */
  fields: number[];
  /** 0 when a header was expected and none names a column. */
  fieldCount: number;
  header?: string;
  /** A space follows each delimiter of the header, so spaces there are no part of an unquoted value. */
  isPadded?: boolean;
  /** Nothing but the rows showed that each begins with a name, for which the header has no field. */
  hasGuessedRowNames?: boolean;
  decimalMark?: DecimalMark;
  defaults?: Defaults;
}

/** The lines of a web server's log. */
export interface LogLayout {
  type: 'access_log' | 'w3c';
  names: string[];
  /** For each column of the schema, the index of its field, or -1. */
  fields: number[];
  /** W3C: the `#Fields` line in force. */
  header?: string;
  /** W3C: the date and the time, which together are one more field after those that are named. */
  joined?: [date: number, time: number];
  decimalMark?: undefined;
  defaults?: Defaults;
}

/** How the records of one input are written. `json-document` is JSON that framing has put one record to a line. */
export type Layout =
  { type: 'json' | 'json-document' | 'text'; decimalMark?: DecimalMark; defaults?: Defaults } | CsvLayout | LogLayout;

export function isLogLayout(layout: Layout): layout is LogLayout {
  return layout.type === 'access_log' || layout.type === 'w3c';
}

/** Scanners read whole words, so this many readable bytes follow a block. */
export const BLOCK_PADDING_BYTES = 32;

/** Whole records of UTF-8, ending with a newline: the unit of decoding. Plain data, so that it can go to a thread. */
export interface Block {
  /** Memory of its own: `length` bytes, then padding. */
  buffer: ArrayBufferLike;
  length: number;
  layout: Layout;
  /** Lines just before these that hold no events: a header, or what an earlier run read. */
  skippedLines: number;
  /** The input ended without a newline, so its last record may be incomplete. */
  isUnterminated?: boolean;
  /** Nothing says how the input is encoded, so where it is not UTF-8 it may be Windows-1252. */
  isEncodingUnknown?: boolean;
  /** Why this block, the start of one line, must be rejected unread. */
  fault?: string;
  /** Stands in for the bytes where the input is not text, and its reader has done the decoding. */
  decoded?: DecodedBlock;
}

/** The chunks whose buffers a block may take over, which spares a copy. */
const offered = new WeakSet<Uint8Array>();

/** The chunk begins a buffer from `allocateBlockBuffer`, which has room for padding after it. */
export function offerChunk(chunk: Uint8Array): void {
  offered.add(chunk);
}

/** Returns whether the chunk's buffer is still its owner's. */
export function withdrawChunk(chunk: Uint8Array): boolean {
  return offered.delete(chunk);
}

/** Undefined unless the chunk is on offer. */
export function adoptChunk(chunk: Buffer, layout: Layout, skippedLines: number): Block | undefined {
  if (!offered.delete(chunk)) return undefined;
  const { length, buffer } = chunk;
  new Uint8Array(buffer).fill(0, length, length + BLOCK_PADDING_BYTES);
  return { buffer, length, layout, skippedLines };
}

export function blockOf(pieces: readonly Uint8Array[], layout: Layout, skippedLines = 0): Block {
  const length = pieces.reduce((size, piece) => size + piece.length, 0);
  const bytes = allocateBlockBuffer(length + BLOCK_PADDING_BYTES);
  let at = 0;
  for (const piece of pieces) {
    copyBytes(piece, bytes, at);
    at += piece.length;
  }
  bytes.fill(0, length, length + BLOCK_PADDING_BYTES);
  return { buffer: bytes.buffer, length, layout, skippedLines };
}

export function countLines(bytes: Buffer, start = 0, end = bytes.length): number {
  let count = 0;
  for (let at = bytes.indexOf(10, start); at >= 0 && at < end; at = bytes.indexOf(10, at + 1)) count++;
  return count;
}
