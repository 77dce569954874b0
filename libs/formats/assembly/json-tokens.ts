// JSON syntax within one line. Like the value readers, each returns an end or DECLINED.

import { BACKSLASH, byteAt, COLON, COMMA, isFalseAt, NULL_WORD, QUOTE, RETURN, SPACE, TRUE_WORD } from './bytes';
import { Column, DECLINED, endText, textLimit, textStart } from './columns';
import { numberEnd } from './numbers';

export const OPEN_OBJECT = 123;
export const CLOSE_OBJECT = 125;
const OPEN_ARRAY = 91;
/** Deeper values go to the general decoder, which keeps this recursion off the end of the stack. */
const MAX_SKIP_DEPTH = 32;

/** What a backslash and this letter stand for, or 0. */
function escapedByte(letter: i32): i32 {
  if (letter === QUOTE || letter === BACKSLASH || letter === 0x2f) return letter;
  return letter === 0x6e
    ? 10
    : letter === 0x74
      ? 9
      : letter === 0x72
        ? 13
        : letter === 0x62
          ? 8
          : letter === 0x66
            ? 12
            : 0;
}

/** The code unit of the `\u` escape at `start`. Negative for anything else. */
function codeUnitAt(start: i32): i32 {
  if (byteAt(start) !== BACKSLASH || byteAt(start + 1) !== 0x75) return DECLINED;
  let unit = 0;
  for (let at = start + 2; at < start + 6; at++) {
    const digit: u32 = byteAt(at) - 0x30;
    const letter: u32 = (byteAt(at) | 32) - 0x61;
    if (digit > 9 && letter > 5) return DECLINED;
    unit = (unit << 4) | (digit <= 9 ? digit : letter + 10);
  }
  return unit;
}

/** The code point of the escape, or pair of escapes, at `at`. Negative for anything else. */
function escapedCodePoint(at: i32): i32 {
  const unit = codeUnitAt(at);
  if (unit < 0xd800 || unit > 0xdfff) return unit;
  const trail = codeUnitAt(at + 6);
  const isPair = unit < 0xdc00 && trail >= 0xdc00 && trail <= 0xdfff;
  return isPair ? 0x10000 + ((unit - 0xd800) << 10) + (trail - 0xdc00) : DECLINED;
}

/** Returns where the UTF-8 ends. */
function writeCodePoint(start: i32, codePoint: i32): i32 {
  const extra = codePoint < 0x80 ? 0 : codePoint < 0x800 ? 1 : codePoint < 0x10000 ? 2 : 3;
  store<u8>(start, extra === 0 ? codePoint : (0xff80 >> extra) | (codePoint >> (6 * extra)));
  for (let byte = 1; byte <= extra; byte++)
    store<u8>(start + byte, 0x80 | ((codePoint >> (6 * (extra - byte))) & 0x3f));
  return start + extra + 1;
}

/** V8 builds a constant vector with several instructions wherever it is used, and loads one with a single instruction. */
const SPLATS = memory.data(48, 16);
v128.store(SPLATS, i8x16.splat((QUOTE ^ SPACE) as i8));
v128.store(SPLATS, i8x16.splat(SPACE as i8), 16);
v128.store(SPLATS, i8x16.splat(BACKSLASH as i8), 32);

/** A bit for each lane that is a quote, a backslash or a control character. One flipped bit puts a quote just above those. */
function specialLanes(lanes: v128): i32 {
  const isQuoteOrControl = i8x16.le_u(v128.xor(lanes, v128.load(SPLATS)), v128.load(SPLATS, 16));
  return i8x16.bitmask(v128.or(isQuoteOrControl, i8x16.eq(lanes, v128.load(SPLATS, 32))));
}

/** The position of the next quote, backslash or control character. */
export function nextSpecial(start: i32): i32 {
  let at = start - 16;
  let marks = 0;
  do {
    at += 16;
    marks = specialLanes(v128.load(at));
  } while (marks === 0);
  return at + ctz(marks);
}

function skipSomeSpace(start: i32): i32 {
  let at = start;
  while (byteAt(at) === SPACE || byteAt(at) === 9 || byteAt(at) === RETURN) at++;
  return at;
}

export function skipSpace(at: i32): i32 {
  return byteAt(at) > SPACE ? at : skipSomeSpace(at);
}

/** `start` is within the string, and not within an escape. */
export function skipString(start: i32): i32 {
  let at = nextSpecial(start);
  while (byteAt(at) !== QUOTE) {
    if (byteAt(at) === BACKSLASH && escapedByte(byteAt(at + 1)) !== 0) at = nextSpecial(at + 2);
    else if (codeUnitAt(at) >= 0) at = nextSpecial(at + 6);
    else return DECLINED;
  }
  return at + 1;
}

function skipContainer(start: i32, depth: i32): i32 {
  const closer = byteAt(start) + 2;
  let at = skipSpace(start + 1);
  if (byteAt(at) === closer) return at + 1;
  while (depth < MAX_SKIP_DEPTH) {
    if (closer === CLOSE_OBJECT) {
      at = byteAt(at) === QUOTE ? skipString(at + 1) : DECLINED;
      if (at < 0) break;
      at = skipSpace(at);
      if (byteAt(at) !== COLON) break;
      at = skipSpace(at + 1);
    }
    at = skipValue(at, depth + 1);
    if (at < 0) break;
    at = skipSpace(at);
    if (byteAt(at) === closer) return at + 1;
    if (byteAt(at) !== COMMA) break;
    at = skipSpace(at + 1);
  }
  return DECLINED;
}

/** Passes over a value that no column wants, checking it as strictly as the general decoder would. */
export function skipValue(at: i32, depth: i32): i32 {
  const first = byteAt(at);
  if (first === QUOTE) return skipString(at + 1);
  if (load<i32>(at) === NULL_WORD || load<i32>(at) === TRUE_WORD) return at + 4;
  if (isFalseAt(at)) return at + 5;
  return first === OPEN_OBJECT || first === OPEN_ARRAY ? skipContainer(at, depth) : numberEnd(at);
}

/** Copies the string whose text begins at `start` into a column, a vector at a time. */
export function readString(start: i32, column: Column, row: i32): i32 {
  let at = start;
  let written = textStart(column, row);
  while (written < textLimit(column)) {
    const lanes = v128.load(at);
    v128.store(written, lanes);
    const plainBytes = ctz(specialLanes(lanes) | 0x10000);
    at += plainBytes;
    written += plainBytes;
    if (plainBytes === 16) continue;
    if (byteAt(at) === QUOTE) {
      endText(column, row, written);
      return at + 1;
    }
    const simple = byteAt(at) === BACKSLASH ? escapedByte(byteAt(at + 1)) : 0;
    const codePoint = simple !== 0 ? simple : escapedCodePoint(at);
    if (codePoint < 0) break;
    written = writeCodePoint(written, codePoint);
    at += simple !== 0 ? 2 : codePoint < 0x10000 ? 6 : 12;
  }
  return DECLINED;
}
