// Scans JSON lines: keys in any order, with any others between them.

import { byteAt, COLON, COMMA, firstLanes, isSameText, NEWLINE, NULL_WORD, QUOTE, SPACE } from './bytes';
import { Column, columnCount, DECLINED, Reader, ROWS_PER_SCAN } from './columns';
import { beginNoting, defineShapes, learnShape, noteValue, readByShape } from './json-shapes';
import { CLOSE_OBJECT, nextSpecial, OPEN_OBJECT, skipSpace, skipString, skipValue } from './json-tokens';
import { readInto, setDecimalComma } from './json-values';
import { beginRecord, endRecord, record, row } from './records';

const LENGTH_CLASSES = 64;

/** A key that the schema wants: for the values of columns, or for the members of the object that it holds. */
@unmanaged
export class Key {
  /** The name as JSON writes it. */
  text: i32;
  length: i32;
  /** Another spelling of a wanted key, which is here only to be noticed. */
  isAlias: bool;
  /** A sibling differs from it only in case or padding. */
  hasTwin: bool;
  seenIn: i64;
  readers: Reader | null;
  /** For each class of length, a chain of members through `sameLength`. */
  members: usize;
  sameLength: Key | null;
}

let root: Key | null = null;
let hasNestedNames: bool = false;
let lineNumber: i64 = 0;
let foundCount = 0;
/** Some key of the record may be a wanted one in another case, or padded. */
let mayHaveAlias = false;

export function defineRoot(isNested: bool, isCommaTheMark: bool): Key {
  const key = new Key();
  root = key;
  hasNestedNames = isNested;
  setDecimalComma(isCommaTheMark);
  defineShapes();
  readUnknownShape = readByKeys;
  return key;
}

function chainOf(parent: Key, length: i32): usize {
  return parent.members + ((length & (LENGTH_CLASSES - 1)) << 2);
}

export function defineKey(parent: Key, text: i32, length: i32, isAlias: bool, hasTwin: bool): Key {
  const key = new Key();
  key.text = text;
  key.length = length;
  key.isAlias = isAlias;
  key.hasTwin = hasTwin;
  if (parent.members === 0) {
    parent.members = heap.alloc(LENGTH_CLASSES * 4);
    memory.fill(parent.members, 0, LENGTH_CLASSES * 4);
  }
  key.sameLength = load<Key | null>(chainOf(parent, length));
  store<Key>(chainOf(parent, length), key);
  return key;
}

export function readKeyInto(key: Key, column: Column): void {
  key.readers = new Reader(column, key.readers);
}

function isPlainAscii(start: i32, end: i32): bool {
  for (let at = start; at < end; at += 16)
    if ((i8x16.bitmask(v128.load(at)) & firstLanes(end - at)) !== 0) return false;
  return byteAt(start) !== SPACE && byteAt(end - 1) !== SPACE;
}

/** The wanted key that is written from `start` to `end`. Of any other, it notes whether it may stand for one. */
function memberAt(parent: Key, start: i32, end: i32): Key | null {
  let isAlike = false;
  for (let key = load<Key | null>(chainOf(parent, end - start)); key; key = (key as Key).sameLength) {
    if (key.length !== end - start || !isSameText(start, key.text, key.length, i8x16.splat(32))) continue;
    if (!key.isAlias && isSameText(start, key.text, key.length, i8x16.splat(0))) return key;
    isAlike = true;
  }
  if (isAlike || !isPlainAscii(start, end)) mayHaveAlias = true;
  return null;
}

function readMember(key: Key, start: i32): i32 {
  if (key.seenIn === lineNumber) return DECLINED;
  key.seenIn = lineNumber;
  if (key.hasTwin) mayHaveAlias = true;
  const readers = key.readers;
  for (let reader = readers; reader; reader = (reader as Reader).next) {
    if (reader.column.foundIn === record) return DECLINED;
    reader.column.foundIn = record;
    foundCount++;
  }
  const isNull = load<i32>(start) === NULL_WORD;
  // No column takes an object.
  if (key.members !== 0) return isNull ? start + 4 : readers ? DECLINED : readObject(key, start);
  const end = isNull ? start + 4 : readInto(readers as Reader, start);
  noteValue(start, end, readers);
  return end;
}

function skipMember(start: i32): i32 {
  const end = skipValue(start, 0);
  noteValue(start, end, null);
  return end;
}

function readObject(parent: Key, start: i32): i32 {
  if (byteAt(start) !== OPEN_OBJECT) return DECLINED;
  let at = skipSpace(start + 1);
  if (byteAt(at) === CLOSE_OBJECT) return at + 1;
  while (byteAt(at++) === QUOTE) {
    const plainEnd = nextSpecial(at);
    const end = byteAt(plainEnd) === QUOTE ? plainEnd : skipString(plainEnd) - 1;
    if (end < 0) break;
    const key = memberAt(parent, at, end);
    // Escapes could spell a wanted name.
    if (!key && end !== plainEnd) break;
    at = skipSpace(end + 1);
    if (byteAt(at) !== COLON) break;
    at = skipSpace(at + 1);
    at = key ? readMember(key, at) : skipMember(at);
    if (at < 0) break;
    at = skipSpace(at);
    if (byteAt(at) === CLOSE_OBJECT) return at + 1;
    if (byteAt(at) !== COMMA) break;
    at = skipSpace(at + 1);
  }
  return DECLINED;
}

/** Reads a line of any shape, and returns where the next begins. */
function readByKeys(start: i32): i32 {
  beginRecord();
  beginNoting();
  lineNumber++;
  foundCount = 0;
  mayHaveAlias = false;
  const objectEnd = readObject(root as Key, skipSpace(start));
  if (objectEnd < 0) return DECLINED;
  const end = skipSpace(objectEnd) + 1;
  // With a dotted `from`, a key in another case could outrank the one that was found.
  if (byteAt(end - 1) !== NEWLINE || (mayHaveAlias && (hasNestedNames || foundCount < columnCount))) return DECLINED;
  learnShape(start, end);
  return end;
}

/** Called through the table, so that it is not inlined, and leaves the registers to the usual path. */
let readUnknownShape: (start: i32) => i32 = changetype<(start: i32) => i32>(0);

/** Like each scanner, it returns where it stopped: at `end`, at a record that it declines, or when it is full. */
export function scanJson(start: i32, end: i32): i32 {
  let recordStart = start;
  while (recordStart < end && row < ROWS_PER_SCAN) {
    beginRecord();
    let next = readByShape(recordStart);
    if (next < 0) next = readUnknownShape(recordStart);
    if (next < 0 || !endRecord()) break;
    recordStart = next;
  }
  return recordStart;
}
