// Reads a time by its column's `format`. Each field takes as much as it can, as the general decoder's pattern tries
// first, so where this gets to the end the two agree. `compileTimeFormat` says which formats come here.

import { byteAt, COLON, digitAt, MINUS, PLUS, SPACE } from './bytes';
import { Column, DECLINED, Kind } from './columns';
import { toUtc } from './host';
import { powerOfTen } from './numbers';
import { countSeconds, twoDigits, UNKNOWN } from './times';

/** A format is bytes that end with 0: these, in the order of `DIRECTIVES` in time-format.ts, and the text between them. */
enum Directive {
  Month = 1,
  Day,
  Hour,
  Minute,
  Second,
  Year,
  ShortYear,
  MonthName,
  Weekday,
  Fraction,
  HalfDay,
  Offset,
}

const MAX_NAME_LETTERS = 9;
/** Each name in nine characters of two bytes. */
const MONTH_NAMES = changetype<usize>(
  'january  february march    april    may      june     july     august   septemberoctober  november december ',
);
const NO_OFFSET = i32.MIN_VALUE;

let year = 0;
let month = 0;
let day = 0;
let hour = 0;
let minute = 0;
let second = 0;
let micros = 0;
let halfDayHours = 0;
let offsetSeconds = 0;

function skipLetters(start: i32): i32 {
  let at = start;
  while (at - start < MAX_NAME_LETTERS && u32((byteAt(at) | 32) - 0x61) < 26) at++;
  return at - start >= 3 ? at : DECLINED;
}

function readMonthName(start: i32): i32 {
  const end = skipLetters(start);
  for (month = 1; month <= 12 && end >= 0; month++) {
    const name = MONTH_NAMES + (month - 1) * MAX_NAME_LETTERS * 2;
    let at = start;
    while (at < end && (byteAt(at) | 32) === load<u8>(name + (at - start) * 2)) at++;
    if (at === end) return end;
  }
  return DECLINED;
}

function readFraction(start: i32): i32 {
  let at = start;
  for (; digitAt(at) <= 9; at++) if (at - start < 6) micros = micros * 10 + digitAt(at);
  micros *= i32(powerOfTen(max(0, 6 - (at - start))));
  return at > start ? at : DECLINED;
}

/** Reads `Z`, `±HHMM` or `±HH:MM`. */
function readOffset(at: i32): i32 {
  const sign = byteAt(at);
  offsetSeconds = 0;
  if (sign === 0x5a) return at + 1;
  const minutesAt = at + 3 + i32(byteAt(at + 3) === COLON);
  if ((sign !== PLUS && sign !== MINUS) || twoDigits(at + 1) > 23 || twoDigits(minutesAt) > 59) return DECLINED;
  offsetSeconds = (sign === PLUS ? 1 : -1) * (twoDigits(at + 1) * 3600 + twoDigits(minutesAt) * 60);
  return minutesAt + 2;
}

function readHalfDay(at: i32): i32 {
  const letter = byteAt(at) | 32;
  halfDayHours = letter === 0x70 ? 12 : 0;
  return (letter === 0x61 || letter === 0x70) && (byteAt(at + 1) | 32) === 0x6d ? at + 2 : DECLINED;
}

function readYear(at: i32, isShort: bool): i32 {
  const first = twoDigits(at);
  const rest = isShort ? 0 : twoDigits(at + 2);
  year = isShort ? first + (first < 69 ? 2000 : 1900) : first * 100 + rest;
  return first > 99 || rest > 99 ? DECLINED : at + (isShort ? 2 : 4);
}

function readNumber(directive: Directive, at: i32): i32 {
  if (digitAt(at) > 9) return DECLINED;
  const hasTwo = digitAt(at + 1) <= 9;
  const value: i32 = hasTwo ? digitAt(at) * 10 + digitAt(at + 1) : digitAt(at);
  if (directive === Directive.Month) month = value;
  else if (directive === Directive.Day) day = value;
  else if (directive === Directive.Hour) hour = value;
  else if (directive === Directive.Minute) minute = value;
  else second = value;
  return at + 1 + i32(hasTwo);
}

function readDirective(directive: Directive, at: i32): i32 {
  if (directive <= Directive.Second) return readNumber(directive, at);
  if (directive <= Directive.ShortYear) return readYear(at, directive === Directive.ShortYear);
  if (directive === Directive.MonthName) return readMonthName(at);
  if (directive === Directive.Weekday) return skipLetters(at);
  if (directive === Directive.Fraction) return readFraction(at);
  return directive === Directive.HalfDay ? readHalfDay(at) : readOffset(at);
}

function readFields(start: i32, format: i32): i32 {
  let at = start;
  for (let next = format; byteAt(next) !== 0 && at >= 0; next++) {
    const expected = byteAt(next);
    if (expected < SPACE) at = readDirective(expected, at);
    else if (byteAt(at++) !== expected) return DECLINED;
    else if (expected === SPACE) while (byteAt(at) === SPACE) at++;
  }
  return at;
}

function readFormatted(start: i32, out: usize, column: Column): i32 {
  hour = minute = second = micros = 0;
  halfDayHours = -1;
  offsetSeconds = NO_OFFSET;
  const end = readFields(start, column.format as i32);
  if (end < 0 || second > 59 || (halfDayHours >= 0 && hour > 12)) return DECLINED;
  const local = countSeconds(year, month, day, halfDayHours >= 0 ? (hour % 12) + halfDayHours : hour, minute);
  if (local === UNKNOWN) return DECLINED;
  if (column.kind === Kind.Date) {
    store<i64>(out, local / 86_400);
    return end;
  }
  if (offsetSeconds === NO_OFFSET && local !== column.localSeconds) {
    column.localSeconds = local;
    column.utcSeconds = i64(toUtc(f64(local)));
  }
  const utc = offsetSeconds === NO_OFFSET ? column.utcSeconds : local - offsetSeconds;
  store<i64>(out, (utc + second) * 1_000_000 + micros);
  return end;
}

export function defineFormat(column: Column, format: usize): void {
  column.format = format;
  column.readFormatted = readFormatted;
}
