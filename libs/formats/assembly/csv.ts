// Scans CSV rows that have exactly the header's fields. Padded quotes and quoted newlines need the general rules.

import { byteAt, COMMA, NEWLINE, POINT, QUOTE, RETURN, SPACE } from './bytes';
import { Column, copyText, DECLINED, endText, Kind, Reader, ROWS_PER_SCAN, textLimit, textStart } from './columns';
import { fieldCount, firstReader } from './fields';
import { beginRecord, endRecord, filledCount, markFilled, readValue, row } from './records';

/** In the order of `DECIMAL_MARKS` in scanner-setup.ts. */
enum Mark {
  Point,
  Comma,
  Either,
}

/** A vector of each byte that can end a field: a quote, a newline, a return, and the delimiter. */
const STOPS = memory.data(64, 16);
v128.store(STOPS, i8x16.splat(QUOTE as i8));
v128.store(STOPS, i8x16.splat(NEWLINE as i8), 16);
v128.store(STOPS, i8x16.splat(RETURN as i8), 32);

let delimiter = 0;
let decimalMark = Mark.Point;
let isPadded: bool = false;

export function defineCsv(separator: i32, mark: Mark, hasPadding: bool): void {
  delimiter = separator;
  v128.store(STOPS, i8x16.splat(separator as i8), 48);
  decimalMark = mark;
  isPadded = hasPadding;
}

/** The position of the next quote or newline, and outside quotes of the next return or delimiter too. */
function nextStop(start: i32, isInQuotes: bool): i32 {
  let at = start - 16;
  let marks = 0;
  do {
    at += 16;
    const lanes = v128.load(at);
    const always = v128.or(i8x16.eq(lanes, v128.load(STOPS)), i8x16.eq(lanes, v128.load(STOPS, 16)));
    const outside = v128.or(i8x16.eq(lanes, v128.load(STOPS, 32)), i8x16.eq(lanes, v128.load(STOPS, 48)));
    marks = i8x16.bitmask(isInQuotes ? always : v128.or(always, outside));
  } while (marks === 0);
  return at + ctz(marks);
}

function fieldEnd(start: i32): i32 {
  if (byteAt(start) !== QUOTE) {
    const end = nextStop(start, false);
    return byteAt(end) === QUOTE ? DECLINED : end;
  }
  let at = start;
  do {
    at = nextStop(at + 1, true);
    if (byteAt(at++) === NEWLINE) return DECLINED;
  } while (byteAt(at) === QUOTE);
  return at;
}

/** Copies what stood between quotes, where each quote is doubled. */
function copyQuoted(column: Column, start: i32, end: i32): bool {
  if (nextStop(start, true) === end) return copyText(column, row, start, end);
  let written = textStart(column, row);
  if (end - start > textLimit(column) - written) return false;
  for (let at = start; at < end; at += byteAt(at) === QUOTE ? 2 : 1) store<u8>(written++, byteAt(at));
  endText(column, row, written);
  return true;
}

/** A value must fill its field: a reader alone could run on through a delimiter such as a space or a dot. */
function fillsField(column: Column, start: i32, end: i32): bool {
  if (decimalMark === Mark.Point || column.kind === Kind.Timestamp || column.kind === Kind.Boolean)
    return readValue(column, start) === end;
  if (decimalMark === Mark.Either) return byteAt(end - 4) !== POINT && readValue(column, start) === end;
  let mark = start;
  while (mark < end && byteAt(mark) !== COMMA && byteAt(mark) !== POINT) mark++;
  if (mark === end) return readValue(column, start) === end;
  if (byteAt(mark) === POINT) return false;
  // The readers know only the point, so it stands in for the comma while they read.
  store<u8>(mark, POINT);
  const isRead = readValue(column, start) === end;
  store<u8>(mark, COMMA);
  return isRead;
}

function readField(field: i32, start: i32): i32 {
  const end = fieldEnd(start);
  const quotes = i32(byteAt(start) === QUOTE);
  if (end - start <= 2 * quotes) return end;
  for (let reader = firstReader(field); reader; reader = (reader as Reader).next) {
    const column = reader.column;
    let isRead: bool;
    if (column.kind !== Kind.Text) isRead = fillsField(column, start + quotes, end - quotes);
    else isRead = quotes ? copyQuoted(column, start + 1, end - 1) : copyText(column, row, start, end);
    if (!isRead) return DECLINED;
    markFilled(column);
  }
  return end;
}

/** The general decoder skips a row of white space, of which Unicode has many kinds. All are spelt with these bytes. */
function mayBeBlank(start: i32, end: i32): bool {
  for (let at = start; at < end; at++) {
    const byte = byteAt(at);
    const mayBeSpace =
      byte <= SPACE || (byte >= 0x80 && byte <= 0xc2) || (byte >= 0xe1 && byte <= 0xe3) || byte === 0xef;
    if (!mayBeSpace) return false;
  }
  return true;
}

/** Returns where the row's newline is. */
function readRow(start: i32): i32 {
  let at = start;
  for (let field = 0; field < fieldCount; field++) {
    if (field > 0 && byteAt(at++) !== delimiter) return DECLINED;
    if (isPadded && field > 0) while (byteAt(at) === SPACE) at++;
    at = readField(field, at);
    if (at < 0) return DECLINED;
  }
  if (byteAt(at) === RETURN) at++;
  return byteAt(at) === NEWLINE && filledCount > 0 && !mayBeBlank(start, at) ? at : DECLINED;
}

export function scanCsv(start: i32, end: i32): i32 {
  let recordStart = start;
  while (recordStart < end && row < ROWS_PER_SCAN) {
    beginRecord();
    const at = readRow(recordStart);
    if (at < 0 || !endRecord()) break;
    recordStart = at + 1;
  }
  return recordStart;
}
