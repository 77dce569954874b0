// The layout of checkpoints, outbox segments and write-ahead logs: a header, then checksummed records. Numbers are little-endian.
//
//   file     12 bytes that name the kind | u32 version | records
//   record   u32 payload length | u32 CRC-32 of the rest | f64 stamp | payload
//
// A checkpoint's stamp is the record's index, or the file's length. Elsewhere it is the time of the write, in milliseconds.

import type { FileHandle } from 'node:fs/promises';
import { checkVersion, LaterVersionError, RunError } from '@tidemark/common';
import { readRange } from '@tidemark/disk';
import { asBuffer, CorruptDataError } from '@tidemark/formats';
import { crc32 } from './checksum.ts';

export const FILE_HEADER_BYTES = 16;
export const RECORD_HEADER_BYTES = 16;

export interface FileKind {
  magic: string;
  /** The version that is written. Every earlier one is read. */
  version: number;
  /** For messages. */
  title?: string;
}

export interface StoredRecord {
  stamp: number;
  payload: Uint8Array;
  /** Where the next record begins. */
  end: number;
}

export function fileHeader({ magic, version }: FileKind): Buffer {
  const header = Buffer.alloc(FILE_HEADER_BYTES);
  header.write(magic, 'latin1');
  header.writeUInt32LE(version, 12);
  return header;
}

/** Returns the file's version. */
export async function checkFileHeader(file: FileHandle, kind: FileKind): Promise<number> {
  return checkHeaderBytes(await readRange(file, 0, FILE_HEADER_BYTES), kind);
}

export function checkHeaderBytes(bytes: Uint8Array, kind: FileKind): number {
  const header = asBuffer(bytes);
  if (header.length < FILE_HEADER_BYTES || !header.subarray(0, 12).equals(fileHeader(kind).subarray(0, 12))) {
    throw new CorruptDataError('its header is missing or wrong');
  }
  const version = header.readUInt32LE(12);
  if (version === 0) throw new CorruptDataError('its header has no version');
  return checkVersion(kind.title ?? 'the file', version, kind.version);
}

export function sumLengths(pieces: readonly Uint8Array[]): number {
  return pieces.reduce((size, { length }) => size + length, 0);
}

function sumRecord(header: Buffer, pieces: readonly Uint8Array[]): number {
  return pieces.reduce((sum, piece) => crc32(piece, sum), crc32(header.subarray(8)));
}

/** The payload may come in pieces. */
export function recordParts(payload: Uint8Array | readonly Uint8Array[], stamp: number): Uint8Array[] {
  const pieces = payload instanceof Uint8Array ? [payload] : payload;
  const header = Buffer.alloc(RECORD_HEADER_BYTES);
  header.writeUInt32LE(sumLengths(pieces), 0);
  header.writeDoubleLE(stamp, 8);
  header.writeUInt32LE(sumRecord(header, pieces), 4);
  return [header, ...pieces];
}

/** Reads only a record's header. The record must end by `limit`. */
export async function peekRecord(
  file: FileHandle,
  position: number,
  limit: number,
): Promise<{ header: Buffer; stamp: number; end: number }> {
  const header = await readRange(file, position, RECORD_HEADER_BYTES);
  const end =
    header.length === RECORD_HEADER_BYTES ? position + RECORD_HEADER_BYTES + header.readUInt32LE(0) : Number.NaN;
  if (!(end <= limit)) throw new CorruptDataError(`the record at byte ${position} is cut short`);
  return { header, stamp: header.readDoubleLE(8), end };
}

export async function readRecord(file: FileHandle, position: number, limit: number): Promise<StoredRecord> {
  const { header, stamp, end } = await peekRecord(file, position, limit);
  const payload = await readRange(file, position + RECORD_HEADER_BYTES, header.readUInt32LE(0));
  if (sumRecord(header, [payload]) !== header.readUInt32LE(4)) {
    throw new CorruptDataError(`the record at byte ${position} fails its checksum`);
  }
  return { stamp, payload, end };
}

export function damaged(path: string, reason: string): RunError {
  return new RunError(
    `${path} is damaged: ${reason}.`,
    'Restore the data directory from a backup. To start again from the first event instead, move it and the outputs away.',
  );
}

/** Names the file in an error that says its content is wrong, or too new. */
export function withPath(path: string, error: unknown): unknown {
  // No checksum covers a file's version, so damage to it looks the same.
  if (error instanceof LaterVersionError)
    return new LaterVersionError(
      `${path}: ${error.message} If none wrote it, it is damaged: restore it from a backup.`,
    );
  return error instanceof CorruptDataError ? damaged(path, error.message) : error;
}
