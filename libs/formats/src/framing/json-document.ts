// JSON that is not one object to a line: arrays, pretty-printed objects, and objects run together.

import type { Chunks } from './chunks.ts';

const [NEWLINE, SPACE, QUOTE, COMMA, COLON, BACKSLASH] = [10, 32, 34, 44, 58, 92];
const [OPEN_ARRAY, CLOSE_ARRAY, OPEN_OBJECT, CLOSE_OBJECT] = [91, 93, 123, 125];
const SNIFF_BYTES = 64 << 10;

/** Whether JSON that begins with `head` needs `oneRecordPerLine`. Undefined until there is enough to tell. */
export function isJsonDocument(head: Buffer): boolean | undefined {
  const undecided = head.length >= SNIFF_BYTES ? false : undefined;
  const text = head.toString('latin1', 0, SNIFF_BYTES).trimStart();
  if (text.startsWith('[')) return /^\[\s*$/.test(text) ? undecided : /^\[\s*[{\]]/.test(text);
  if (!text.startsWith('{')) return text === '' ? undecided : false;

  const lineEnd = text.includes('\n') ? text.indexOf('\n') : text.length;
  const skeleton = text.slice(0, lineEnd).replace(/"[^"\\]*(?:\\.[^"\\]*)*"?/g, '');
  let depth = 0;
  for (let at = 0; at < skeleton.length; at++) {
    if ('{['.includes(skeleton[at])) depth++;
    else if ('}]'.includes(skeleton[at]) && --depth === 0) {
      if (/^\s*[,{]/.test(skeleton.slice(at + 1))) return true;
      return lineEnd < text.length ? false : undecided;
    }
  }
  // An unfinished first line is a broken record of JSON lines if a new object begins on the next.
  const rest = text.slice(lineEnd);
  if (rest.trim() === '') return undecided;
  return !/^[\r\n]+\{/.test(rest) || skeleton.trimEnd().endsWith('[');
}

/** Rewrites JSON, chunk by chunk, so that each object at the top, or in an array at the top, is one line. */
class RecordSplitter {
  private depth = 0;
  private inRecord = false;
  private inString = false;
  private isEscaped = false;
  private previous = 0;
  private out: Buffer = Buffer.alloc(0);
  private length = 0;

  split(chunk: Buffer): Buffer {
    this.out = Buffer.allocUnsafe(chunk.length * 2 + 1);
    this.length = 0;
    for (let at = 0; at < chunk.length; at++) {
      if (this.inString) this.stringByte(chunk[at]);
      else this.structureByte(chunk[at]);
    }
    return this.out.subarray(0, this.length);
  }

  private stringByte(byte: number): void {
    // A newline cannot be in a string, so the record is broken; ending it here spares those that follow.
    if (byte === NEWLINE) {
      this.endRecord();
      return;
    }
    this.out[this.length++] = byte;
    this.inString = this.isEscaped || byte !== QUOTE;
    this.isEscaped = !this.isEscaped && byte === BACKSLASH;
  }

  private structureByte(byte: number): void {
    if (this.depth === 0 && (byte === NEWLINE || byte === COMMA || byte === OPEN_ARRAY || byte === CLOSE_ARRAY)) {
      this.endRecord();
      return;
    }
    if (byte === SPACE || byte === 9 || byte === 13 || byte === NEWLINE) {
      if (this.inRecord && (this.length === 0 || this.out[this.length - 1] !== SPACE)) this.out[this.length++] = SPACE;
      return;
    }
    const mayNest =
      this.depth > 0 && (this.previous === COLON || this.previous === COMMA || this.previous === OPEN_ARRAY);
    if (byte === OPEN_OBJECT && !mayNest) this.endRecord();
    this.out[this.length++] = byte;
    this.previous = byte;
    this.inRecord = true;
    if (byte === QUOTE) this.inString = true;
    else if (byte === OPEN_OBJECT || byte === OPEN_ARRAY) this.depth++;
    else if ((byte === CLOSE_OBJECT || byte === CLOSE_ARRAY) && --this.depth <= 0) this.endRecord();
  }

  private endRecord(): void {
    if (this.inRecord) this.out[this.length++] = NEWLINE;
    this.depth = 0;
    this.inRecord = this.inString = this.isEscaped = false;
  }
}

export async function* oneRecordPerLine(chunks: Chunks): AsyncGenerator<Buffer> {
  const splitter = new RecordSplitter();
  for await (const chunk of chunks) yield splitter.split(chunk);
}
