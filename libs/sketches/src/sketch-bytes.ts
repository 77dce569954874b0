// What the top-k and quantile formats share.
//
// A sketch opens with a letter for its kind and a byte for its version. A varint is a whole number up to 2^53 in groups
// of seven bits, lowest first, with the top bit set in every byte but the last: 300 is `ac 02`. A double is its eight
// IEEE 754 bytes, sign first.

import { checkVersion } from '@tidemark/common';

export interface SketchFormat {
  /** For messages. */
  name: string;
  letter: string;
  version: number;
}

export interface ByteTarget {
  appendBytes(bytes: Uint8Array, start: number, end: number): void;
}

const MAX_VARINT_BYTES = 8;
const doubleView = new DataView(new ArrayBuffer(8));

let written = new Uint8Array(1 << 12);
let writtenView = new DataView(written.buffer);

function enlarge(): void {
  const full = written;
  written = new Uint8Array(2 * full.length);
  written.set(full);
  writtenView = new DataView(written.buffer);
}

/** Writers share their memory, so one must finish before the next is made. */
export class SketchWriter {
  private length = 0;

  constructor({ letter, version }: SketchFormat) {
    this.byte(letter.charCodeAt(0));
    this.byte(version);
  }

  byte(value: number): void {
    if (this.length === written.length) enlarge();
    written[this.length++] = value;
  }

  varint(value: number): void {
    let rest = value;
    for (; rest >= 0x80; rest = Math.floor(rest / 0x80)) this.byte(0x80 | (rest & 0x7f));
    this.byte(rest);
  }

  double(value: number): void {
    if (this.length + 8 > written.length) enlarge();
    writtenView.setFloat64(this.length, value);
    this.length += 8;
  }

  finish(): Uint8Array {
    return written.slice(0, this.length);
  }

  /** As `finish`, without a copy. */
  finishInto(target: ByteTarget): void {
    target.appendBytes(written, 0, this.length);
  }
}

export class SketchReader {
  private at = 0;

  constructor(
    private readonly format: SketchFormat,
    private readonly bytes: Uint8Array,
  ) {
    if (this.byte() !== format.letter.charCodeAt(0)) throw this.invalid(`it does not open with ${format.letter}`);
    checkVersion(`a ${format.name} sketch`, this.byte(), format.version);
  }

  /** Passes over `length` bytes, and returns where they start. */
  skip(length: number): number {
    if (this.at + length > this.bytes.length) throw this.invalid('it ends early');
    this.at += length;
    return this.at - length;
  }

  byte(): number {
    return this.bytes[this.skip(1)];
  }

  varint(): number {
    for (let index = 0, value = 0, scale = 1; index < MAX_VARINT_BYTES; index++, scale *= 0x80) {
      const byte = this.byte();
      value += (byte & 0x7f) * scale;
      if (byte < 0x80) return value;
    }
    throw this.invalid('a number in it is too long');
  }

  double(): number {
    for (let at = 0; at < 8; at++) doubleView.setUint8(at, this.byte());
    return doubleView.getFloat64(0);
  }

  finish(): void {
    if (this.at < this.bytes.length) throw this.invalid('bytes follow its end');
  }

  invalid(reason: string): Error {
    return new Error(`not a ${this.format.name} sketch: ${reason}`);
  }
}
