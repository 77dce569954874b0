// JSON syntax for the scanner, within one line. Like the value readers, each returns an end or DECLINED.

import { DECLINED, numberEnd } from '../values/fast-readers.ts';

const QUOTE = 34;
const BACKSLASH = 92;
/** Deeper values go to the general decoder, which keeps this recursion off the end of the stack. */
const MAX_SKIP_DEPTH = 32;

const ESCAPED_BYTES = new Uint8Array(256);
for (const [letter, meaning] of Object.entries({
  '"': '"',
  '\\': '\\',
  '/': '/',
  b: '\b',
  f: '\f',
  n: '\n',
  r: '\r',
  t: '\t',
})) {
  ESCAPED_BYTES[letter.charCodeAt(0)] = meaning.charCodeAt(0);
}

const HEX_DIGITS = Int32Array.from({ length: 256 }, (_, byte) => {
  const digit = Number.parseInt(String.fromCharCode(byte), 16);
  return Number.isNaN(digit) ? -1 : digit;
});

/** Negative unless there are four hexadecimal digits. */
function codeUnitAt(bytes: Uint8Array, at: number): number {
  return (
    (HEX_DIGITS[bytes[at]] << 12) |
    (HEX_DIGITS[bytes[at + 1]] << 8) |
    (HEX_DIGITS[bytes[at + 2]] << 4) |
    HEX_DIGITS[bytes[at + 3]]
  );
}

/** Sets the top bit of the first of a word's bytes that is a quote, a backslash or a control character. */
function specialBytes(word: number): number {
  const quotes = word ^ 0x22222222;
  const backslashes = word ^ 0x5c5c5c5c;
  const borrows = (quotes - 0x01010101) | 0 | ((backslashes - 0x01010101) | 0) | ((word - 0x20202020) | 0);
  return borrows & ~word & 0x80808080;
}

function firstMarkedByte(marks: number): number {
  return (31 - Math.clz32(marks & -marks)) >> 3;
}

export function skipSpace(bytes: Uint8Array, start: number): number {
  let at = start;
  while (bytes[at] === 32 || bytes[at] === 9 || bytes[at] === 13) at++;
  return at;
}

/** The position of the next quote, backslash or control character. */
export function nextSpecial(view: DataView, start: number): number {
  for (let at = start; ; at += 4) {
    const marks = specialBytes(view.getInt32(at, true));
    if (marks !== 0) return at + firstMarkedByte(marks);
  }
}

/** `start` is just after the opening quote. */
function skipString(bytes: Uint8Array, view: DataView, start: number): number {
  for (let at = nextSpecial(view, start); ; at = nextSpecial(view, at)) {
    if (bytes[at] === QUOTE) return at + 1;
    if (bytes[at] !== BACKSLASH) return DECLINED;
    if (ESCAPED_BYTES[bytes[at + 1]] !== 0) at += 2;
    else if (bytes[at + 1] === 117 && codeUnitAt(bytes, at + 2) >= 0) at += 6;
    else return DECLINED;
  }
}

function skipContainer(bytes: Uint8Array, view: DataView, start: number, depth: number): number {
  const isObject = bytes[start] === 123;
  const closer = bytes[start] + 2;
  let at = skipSpace(bytes, start + 1);
  if (bytes[at] === closer) return at + 1;
  for (;;) {
    if (isObject) {
      at = bytes[at] === QUOTE ? skipString(bytes, view, at + 1) : DECLINED;
      if (at < 0) return DECLINED;
      at = skipSpace(bytes, at);
      if (bytes[at] !== 58) return DECLINED;
      at = skipSpace(bytes, at + 1);
    }
    at = skipValue(bytes, view, at, depth + 1);
    if (at < 0) return DECLINED;
    at = skipSpace(bytes, at);
    if (bytes[at] === closer) return at + 1;
    if (bytes[at] !== 44) return DECLINED;
    at = skipSpace(bytes, at + 1);
  }
}

/** Passes over a value that no column wants, checking it as strictly as the general decoder would. */
export function skipValue(bytes: Uint8Array, view: DataView, at: number, depth: number): number {
  const first = bytes[at];
  if (first === QUOTE) return skipString(bytes, view, at + 1);
  const word = view.getInt32(at, true);
  if (word === 0x6c6c756e || word === 0x65757274) return at + 4;
  if (word === 0x736c6166) return bytes[at + 4] === 101 ? at + 5 : DECLINED;
  if (first === 123 || first === 91) return depth < MAX_SKIP_DEPTH ? skipContainer(bytes, view, at, depth) : DECLINED;
  return numberEnd(bytes, at);
}

/** Returns where the UTF-8 ends. */
function writeCodePoint(out: DataView, start: number, codePoint: number): number {
  const extra = codePoint < 0x80 ? 0 : codePoint < 0x800 ? 1 : codePoint < 0x10000 ? 2 : 3;
  out.setUint8(start, extra === 0 ? codePoint : (0xff80 >> extra) | (codePoint >> (6 * extra)));
  for (let byte = 1; byte <= extra; byte++)
    out.setUint8(start + byte, 0x80 | ((codePoint >> (6 * (extra - byte))) & 0x3f));
  return start + extra + 1;
}

/** The code point of the `\u` escape, or pair of escapes, at `at`. Negative for anything else. */
function escapedCodePoint(bytes: Uint8Array, at: number): number {
  const unit = bytes[at + 1] === 117 ? codeUnitAt(bytes, at + 2) : DECLINED;
  if (unit < 0xd800 || unit > 0xdfff) return unit;
  const trail = bytes[at + 6] === BACKSLASH && bytes[at + 7] === 117 ? codeUnitAt(bytes, at + 8) : DECLINED;
  return unit < 0xdc00 && trail >= 0xdc00 && trail <= 0xdfff
    ? 0x10000 + ((unit - 0xd800) << 10) + (trail - 0xdc00)
    : DECLINED;
}

/** Copies the string whose text begins at `start` into a vector's bytes, a word at a time. */
export function readString(
  bytes: Uint8Array,
  view: DataView,
  start: number,
  out: DataView,
  offsets: Int32Array,
  row: number,
): number {
  let at = start;
  let written = offsets[row];
  for (;;) {
    const word = view.getInt32(at, true);
    out.setInt32(written, word, true);
    const marks = specialBytes(word);
    if (marks === 0) {
      at += 4;
      written += 4;
      continue;
    }
    const plainBytes = firstMarkedByte(marks);
    at += plainBytes;
    written += plainBytes;
    if (bytes[at] === QUOTE) {
      offsets[row + 1] = written;
      return at + 1;
    }
    if (bytes[at] !== BACKSLASH) return DECLINED;
    const simple = ESCAPED_BYTES[bytes[at + 1]];
    const codePoint = simple !== 0 ? simple : escapedCodePoint(bytes, at);
    if (codePoint < 0) return DECLINED;
    written = writeCodePoint(out, written, codePoint);
    at += simple !== 0 ? 2 : codePoint < 0x10000 ? 6 : 12;
  }
}

/** Copies a number's own text into a string column. */
export function readNumberText(
  bytes: Uint8Array,
  start: number,
  out: DataView,
  offsets: Int32Array,
  row: number,
): number {
  const end = numberEnd(bytes, start);
  let written = offsets[row];
  for (let at = start; at < end; at++) out.setUint8(written++, bytes[at]);
  offsets[row + 1] = written;
  return end;
}

/** Whether an unknown key could be one of the `folded` names in another case or with padding. */
export function mayFoldTo(bytes: Uint8Array, start: number, end: number, folded: readonly Uint8Array[]): boolean {
  if (bytes[start] === 32 || bytes[end - 1] === 32) return true;
  for (let at = start; at < end; at++) if (bytes[at] >= 0x80) return true;
  for (const name of folded) {
    let same = name.length === end - start;
    for (let at = 0; same && at < name.length; at++) same = (bytes[start + at] | 32) === (name[at] | 32);
    if (same) return true;
  }
  return false;
}
