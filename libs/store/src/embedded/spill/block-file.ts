// A file of the folder `spill`. Blocks are appended to it and never changed. The checkpoint says where each one lies.
//
//   file    the header of a record file | blocks
//   block   its bytes | u32 CRC-32 of each page of 2 KB, little-endian
//
// A file's name is a random number in hex. Each CRC starts from its low 32 bits, so no file can pass for another.

import { closeSync, fstatSync, openSync, readSync, writevSync } from 'node:fs';
import { join } from 'node:path';
import { namingPath } from '@tidemark/disk';
import { crc32 } from '../../checksum.ts';
import { checkHeaderBytes, damaged, FILE_HEADER_BYTES, fileHeader, sumLengths, withPath } from '../../record-file.ts';

const BLOCKS = { magic: 'tidemark-blk', version: 1, title: 'the spill file' };
const PAGE_BYTES = 2048;
export const BLOCK_FILE_SUFFIX = '.blk';

const countPages = (length: number): number => Math.ceil(length / PAGE_BYTES);

/** What a block of this length takes in a file. */
export function measureBlock(length: number): number {
  return length + 4 * countPages(length);
}

export class BlockFile {
  readonly path: string;
  /** As far as is known: a crashed run may have written more. */
  sizeBytes = 0;
  private readonly seed: number;
  private descriptor?: number;

  constructor(
    directory: string,
    readonly name: string,
  ) {
    this.path = join(directory, name + BLOCK_FILE_SUFFIX);
    this.seed = Number.parseInt(name.slice(-8), 16);
  }

  create(): void {
    this.descriptor = openSync(this.path, 'wx+');
    this.write([fileHeader(BLOCKS)]);
  }

  /** Opens it, if need be. Throws unless it has all its blocks, in a version that is known. */
  open(): number {
    if (this.descriptor !== undefined) return this.descriptor;
    try {
      this.descriptor = openSync(this.path, 'r');
      const { size } = fstatSync(this.descriptor);
      if (size < this.sizeBytes) throw damaged(this.path, `it has ${size} of its ${this.sizeBytes} bytes`);
      checkHeaderBytes(this.readRange(0, FILE_HEADER_BYTES), BLOCKS);
      this.sizeBytes = size;
      return this.descriptor;
    } catch (error) {
      this.close();
      const isMissing = (error as NodeJS.ErrnoException).code === 'ENOENT';
      throw isMissing ? damaged(this.path, 'it is missing') : withPath(this.path, error);
    }
  }

  close(): void {
    if (this.descriptor !== undefined) closeSync(this.descriptor);
    this.descriptor = undefined;
  }

  /** Returns the block's checksums. It begins at what was the file's size. */
  append(parts: readonly Uint8Array[]): Uint32Array {
    const sums = new Uint32Array(countPages(sumLengths(parts))).fill(this.seed);
    let position = 0;
    for (const part of parts)
      for (let from = 0; from < part.length; ) {
        const page = Math.floor(position / PAGE_BYTES);
        const length = Math.min(part.length - from, PAGE_BYTES - (position % PAGE_BYTES));
        sums[page] = crc32(part.subarray(from, from + length), sums[page]);
        from += length;
        position += length;
      }
    this.write([...parts, new Uint8Array(sums.buffer)]);
    return sums;
  }

  readSums(position: number, length: number): Uint32Array {
    const sums = new Uint32Array(countPages(length));
    new Uint8Array(sums.buffer).set(this.readRange(position + length, sums.byteLength));
    return sums;
  }

  /** A range of the block that lies at `position`. */
  readChecked(position: number, length: number, sums: Uint32Array, from: number, to: number): Uint8Array {
    const start = from - (from % PAGE_BYTES);
    const bytes = this.readRange(position + start, Math.min(length, countPages(to) * PAGE_BYTES) - start);
    for (let at = 0; at < bytes.length; at += PAGE_BYTES) {
      const page = bytes.length <= PAGE_BYTES ? bytes : bytes.subarray(at, at + PAGE_BYTES);
      if (crc32(page, this.seed) !== sums[(start + at) / PAGE_BYTES])
        throw damaged(this.path, `the page at byte ${position + start + at} fails its checksum`);
    }
    return bytes.subarray(from - start, to - start);
  }

  private readRange(position: number, length: number): Uint8Array {
    // Node's pool serves small reads without an allocation each, at multiples of 8 bytes.
    const { buffer, byteOffset } = Buffer.allocUnsafe(length);
    const bytes = new Uint8Array(buffer, byteOffset, length);
    const descriptor = this.open();
    for (let done = 0; done < length; ) {
      const count = this.naming(() => readSync(descriptor, bytes, done, length - done, position + done));
      if (count === 0) throw damaged(this.path, `it ends before byte ${position + length}`);
      done += count;
    }
    return bytes;
  }

  private write(parts: readonly Uint8Array[]): void {
    const descriptor = this.open();
    let left = parts.filter(({ length }) => length > 0);
    let position = this.sizeBytes;
    // A disk that fills up takes a part of one write, and refuses only the next.
    while (left.length > 0) {
      const count = this.naming(() => writevSync(descriptor, left, position));
      left = count === sumLengths(left) ? [] : [Buffer.concat(left).subarray(count)];
      position += count;
    }
    this.sizeBytes = position;
  }

  private naming(call: () => number): number {
    try {
      return call();
    } catch (error) {
      throw namingPath(this.path, error);
    }
  }
}
