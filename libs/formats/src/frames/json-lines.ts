// What `jsonRowWriter` gives, for many rows. Usual values are written as bytes, with no string made for each.

import { floorTo, MICROS_PER_DAY } from '@tidemark/common';
import type { Column } from './column-type.ts';
import { jsonKeys, valueJson } from './render.ts';
import { type Frame, integerAt, type Vector } from './vector.ts';

const PIECE_BYTES = 1 << 20;
/** No integer or time that is written by its digits is longer. */
const NUMBER_BYTES = 32;
const QUOTE = 34;
const MIDNIGHT_LENGTH = '00:00:00.000Z"'.length;
const BILLION = 1e9;
const EACH_BYTE = 0x01010101;

/** Constant text as whole words, which are copied faster than bytes. What follows it overwrites the padding. */
class Literal {
  readonly words: Int32Array;
  readonly length: number;

  constructor(text: string) {
    this.length = Buffer.byteLength(text);
    this.words = new Int32Array(Math.ceil(this.length / 4));
    Buffer.from(this.words.buffer).write(text);
  }
}

const LINE_END = new Literal('}\n');

/** Whether any of a word's bytes is a control character, a quote or a backslash. */
function needsEscape(word: number): boolean {
  const quotes = word ^ 0x22222222;
  const backslashes = word ^ 0x5c5c5c5c;
  return (
    (((word - 0x20202020) | 0 | ((quotes - EACH_BYTE) | 0) | ((backslashes - EACH_BYTE) | 0)) & ~word & 0x80808080) !==
    0
  );
}

class Output {
  length = 0;
  private bytes = Buffer.allocUnsafeSlow(4096);
  private view = new DataView(this.bytes.buffer);

  /** The caller has the memory from now on. */
  take(): Buffer {
    const taken = this.bytes.subarray(0, this.length);
    this.length = 0;
    this.use(Buffer.allocUnsafeSlow(taken.length < PIECE_BYTES ? 0 : this.bytes.length));
    return taken;
  }

  add({ words, length }: Literal): void {
    this.reserve(length + 4);
    const { view, length: start } = this;
    for (let word = 0; word < words.length; word++) view.setInt32(start + 4 * word, words[word], true);
    this.length = start + length;
  }

  addText(text: string): void {
    this.reserve(text.length * 3);
    this.length += this.bytes.write(text, this.length);
  }

  /** Returns false, and adds nothing, if the text needs an escape. */
  addQuoted(source: DataView, start: number, end: number): boolean {
    this.reserve(end - start + 2);
    const { bytes, view } = this;
    let at = start;
    let written = this.length;
    bytes[written++] = QUOTE;
    for (; at + 4 <= end; at += 4, written += 4) {
      const word = source.getInt32(at, true);
      if (needsEscape(word)) return false;
      view.setInt32(written, word, true);
    }
    for (; at < end; at++) {
      const byte = source.getUint8(at);
      if (byte < 32 || byte === QUOTE || byte === 92) return false;
      bytes[written++] = byte;
    }
    bytes[written] = QUOTE;
    this.length = written + 1;
    return true;
  }

  addInteger(value: number): void {
    this.reserve(NUMBER_BYTES);
    if (value < 0) this.bytes[this.length++] = 45;
    const size = Math.abs(value);
    const low = size < BILLION ? size : size % BILLION;
    const leading = (size < BILLION ? size : (size - low) / BILLION) | 0;
    let count = 1;
    for (let rest = leading; rest >= 10; rest = (rest / 10) | 0) count++;
    this.addDigits(leading, count);
    if (size >= BILLION) this.addDigits(low | 0, 9);
  }

  /** `HH:MM:SS.mmmZ"` */
  addTimeOfDay(ms: number): void {
    this.reserve(NUMBER_BYTES);
    const { bytes } = this;
    this.addDigits((ms / 3_600_000) | 0, 2);
    bytes[this.length++] = 58;
    this.addDigits(((ms / 60_000) | 0) % 60, 2);
    bytes[this.length++] = 58;
    this.addDigits(((ms / 1000) | 0) % 60, 2);
    bytes[this.length++] = 46;
    this.addDigits(ms % 1000, 3);
    bytes[this.length++] = 90;
    bytes[this.length++] = QUOTE;
  }

  private addDigits(value: number, count: number): void {
    const { bytes, length } = this;
    for (let at = length + count - 1, rest = value; at >= length; at--) {
      const higher = (rest / 10) | 0;
      bytes[at] = 48 + rest - higher * 10;
      rest = higher;
    }
    this.length = length + count;
  }

  private reserve(count: number): void {
    if (this.length + count <= this.bytes.length) return;
    const larger = Buffer.allocUnsafeSlow(2 * (this.length + count));
    this.bytes.copy(larger, 0, 0, this.length);
    this.use(larger);
  }

  private use(bytes: Buffer<ArrayBuffer>): void {
    this.bytes = bytes;
    this.view = new DataView(bytes.buffer);
  }
}

class ColumnWriter {
  private readonly key: Literal;
  private readonly text: DataView;
  /** Neighbouring times share a day. */
  private dayMicros = Number.NaN;
  private dayText = LINE_END;

  constructor(
    key: string,
    private readonly type: Column['type'],
    private readonly vector: Vector,
  ) {
    this.key = new Literal(key);
    this.text = new DataView(vector.bytes.buffer, vector.bytes.byteOffset, vector.bytes.length);
  }

  write(row: number, out: Output): void {
    out.add(this.key);
    if (this.vector.nulls[row] !== 0 || !this.writeUsual(row, out)) out.addText(valueJson(this.type, this.vector, row));
  }

  private writeUsual(row: number, out: Output): boolean {
    const { type, vector } = this;
    if (type.kind === 'string') return out.addQuoted(this.text, vector.offsets[row], vector.offsets[row + 1]);
    const value = type.kind === 'integer' || type.kind === 'timestamp' ? integerAt(vector, row) : undefined;
    if (typeof value !== 'number') return false;
    if (type.kind === 'integer') {
      out.addInteger(value);
      return true;
    }
    if (!(value >= this.dayMicros && value < this.dayMicros + MICROS_PER_DAY)) {
      this.dayMicros = floorTo(value, MICROS_PER_DAY);
      this.dayText = new Literal(JSON.stringify(new Date(this.dayMicros / 1000)).slice(0, -MIDNIGHT_LENGTH));
    }
    const ms = (value - this.dayMicros) / 1000;
    if (!Number.isInteger(ms)) return false;
    out.add(this.dayText);
    out.addTimeOfDay(ms | 0);
    return true;
  }
}

/** The frame as JSON lines, after any constant `labels`, in pieces of whole lines. */
export function* encodeJsonLines(
  columns: readonly Column[],
  { rowCount, vectors }: Frame,
  labels: Record<string, string> = {},
): Generator<Buffer> {
  const { opening, keys } = jsonKeys(columns, labels);
  const lineStart = new Literal(opening);
  const writers = columns.map(({ type }, column) => new ColumnWriter(keys[column], type, vectors[column]));
  const out = new Output();
  let row = 0;
  const fillPiece = (): void => {
    for (; row < rowCount && out.length < PIECE_BYTES; row++) {
      out.add(lineStart);
      for (let column = 0; column < writers.length; column++) writers[column].write(row, out);
      out.add(LINE_END);
    }
  };
  while (row < rowCount) {
    fillPiece();
    yield out.take();
  }
}

export function* jsonLines(...args: Parameters<typeof encodeJsonLines>): Generator<string> {
  for (const piece of encodeJsonLines(...args)) yield piece.toString();
}
