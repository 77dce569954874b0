// Readers for the usual spellings of a time, in microseconds since 1970. They work as those in numbers.ts do.

import { byteAt, COLON, digitAt, MINUS, PLUS, POINT, SLASH, SPACE, ZERO } from './bytes';
import { Column, DECLINED } from './columns';
import { toUtc } from './host';
import { fractionEnd, powerOfTen, wholePartEnd, withDigits } from './numbers';

/** In place of an epoch scale: choose the unit by the number of digits, as `epochScaleOf` does. */
export const AUTO_SCALE = 99;
export const UNKNOWN = i64.MIN_VALUE;
const MAX_EPOCH_DIGITS = 16;
/** A number of these lengths may be a spreadsheet's day or a date without separators, which the general decoder checks. */
const DOUBTFUL_LENGTHS = (1 << 5) | (1 << 8) | (1 << 12) | (1 << 14);
const DAYS_BEFORE_MONTH = memory.data<i32>([0, 31, 59, 90, 120, 151, 181, 212, 243, 273, 304, 334, 365]);
/** `Jan/` to `Dec/`, each as the word that its four bytes make. */
const MONTH_WORDS = memory.data<i32>([
  0x2f6e614a, 0x2f626546, 0x2f72614d, 0x2f727041, 0x2f79614d, 0x2f6e754a, 0x2f6c754a, 0x2f677541, 0x2f706553,
  0x2f74634f, 0x2f766f4e, 0x2f636544,
]);
const DAYS_FROM_YEAR_ONE_TO_1970 = 719_162;

/** Reads a positive epoch number with no exponent. */
function readEpoch(at: i32, out: usize, fixedScale: i32): i32 {
  const point = wholePartEnd(at);
  const end = fractionEnd(point);
  const digits = point - at;
  if (end < 0 || (fixedScale === AUTO_SCALE && ((DOUBTFUL_LENGTHS >> min(digits, 31)) & 1) !== 0)) return DECLINED;
  const scale = fixedScale !== AUTO_SCALE ? fixedScale : digits <= 11 ? 6 : digits <= 14 ? 3 : digits <= 17 ? 0 : -3;
  if (digits + scale > MAX_EPOCH_DIGITS) return DECLINED;
  const decimals = max(0, min(scale, end - point - 1));
  const kept = withDigits(withDigits(0, at, point + min(scale, 0)), point + 1, point + 1 + decimals);
  store<i64>(out, kept * powerOfTen(max(scale, 0) - decimals));
  return end;
}

/** Two digits as a number, or something above 99. */
export function twoDigits(at: i32): i32 {
  return digitAt(at) <= 9 && digitAt(at + 1) <= 9 ? digitAt(at) * 10 + digitAt(at + 1) : 9999;
}

/** Seconds since 1970, in the years 1700 to 2199. */
export function countSeconds(year: i32, month: i32, day: i32, hour: i32, minute: i32): i64 {
  if (year < 1700 || year > 2199 || month < 1 || month > 12 || hour > 23 || minute > 59) return UNKNOWN;
  const leapDay = i32(year % 4 === 0 && (year % 100 !== 0 || year % 400 === 0));
  const before = load<i32>(DAYS_BEFORE_MONTH + ((month - 1) << 2)) + (month > 2 ? leapDay : 0);
  const through = load<i32>(DAYS_BEFORE_MONTH + (month << 2)) + (month >= 2 ? leapDay : 0);
  if (day < 1 || day > through - before) return UNKNOWN;
  const past = year - 1;
  const days = past * 365 + past / 4 - past / 100 + past / 400 + before + day - 1 - DAYS_FROM_YEAR_ONE_TO_1970;
  return i64(days) * 86_400 + hour * 3600 + minute * 60;
}

/** The seconds since 1970 at `YYYY-MM-DD[T ]HH:MM`. */
function minuteAt(at: i32): i64 {
  const year = twoDigits(at) * 100 + twoDigits(at + 2);
  const month = twoDigits(at + 5);
  const day = twoDigits(at + 8);
  const hour = twoDigits(at + 11);
  const minute = twoDigits(at + 14);
  const hasMarks =
    byteAt(at + 4) === MINUS &&
    byteAt(at + 7) === MINUS &&
    (byteAt(at + 10) === 0x54 || byteAt(at + 10) === SPACE) &&
    byteAt(at + 13) === COLON;
  return hasMarks ? countSeconds(year, month, day, hour, minute) : UNKNOWN;
}

/** Reads `YYYY-MM-DD` as days since 1970. */
export function readDate(at: i32, out: usize): i32 {
  const seconds = countSeconds(twoDigits(at) * 100 + twoDigits(at + 2), twoDigits(at + 5), twoDigits(at + 8), 0, 0);
  if (seconds === UNKNOWN || byteAt(at + 4) !== MINUS || byteAt(at + 7) !== MINUS) return DECLINED;
  store<i64>(out, seconds / 86_400);
  return at + 10;
}

/** The milliseconds in `:SS.mmmZ`, as most programs end a time, or DECLINED. All eight bytes are checked at once. */
function usualMillis(at: i32): i32 {
  const digits = i8x16.sub(v128.load64_zero(at), i8x16(58, 48, 48, 46, 48, 48, 48, 90, 0, 0, 0, 0, 0, 0, 0, 0));
  if (v128.any_true(i8x16.sub_sat_u(digits, i8x16(0, 5, 9, 0, 9, 9, 9, 0, 0, 0, 0, 0, 0, 0, 0, 0)))) return DECLINED;
  const whole = byteAt(at + 1) * 10_000 + byteAt(at + 2) * 1000;
  return whole + byteAt(at + 4) * 100 + byteAt(at + 5) * 10 + byteAt(at + 6) - ZERO * 11_111;
}

/** Reads `YYYY-MM-DD[T ]HH:MM:SS[.fraction][Z|±HH:MM]`. */
function readIso(start: i32, out: usize, column: Column): i32 {
  const text = v128.load(start);
  if (v128.any_true(v128.xor(text, column.minuteText))) {
    column.minuteText = text;
    column.localSeconds = minuteAt(start);
    column.utcSeconds = UNKNOWN;
  }
  let seconds = column.localSeconds;
  const usual = usualMillis(start + 16);
  if (usual >= 0 && seconds !== UNKNOWN) {
    store<i64>(out, seconds * 1_000_000 + usual * 1000);
    return start + 24;
  }
  const second = twoDigits(start + 17);
  if (seconds === UNKNOWN || byteAt(start + 16) !== COLON || second > 59) return DECLINED;

  let at = start + 19;
  let micros = 0;
  if (byteAt(at) === POINT) {
    const first = ++at;
    for (; digitAt(at) <= 9; at++) if (at - first < 6) micros = micros * 10 + digitAt(at);
    if (at === first) return DECLINED;
    micros *= i32(powerOfTen(max(0, 6 - (at - first))));
  }
  const mark = byteAt(at);
  if (mark === 0x5a) at++;
  else if (mark === PLUS || mark === MINUS) {
    const hours = twoDigits(at + 1);
    const minutes = twoDigits(at + 4);
    if (hours > 23 || byteAt(at + 3) !== COLON || minutes > 59) return DECLINED;
    seconds -= (mark === PLUS ? 1 : -1) * (hours * 3600 + minutes * 60);
    at += 6;
  } else {
    if (column.utcSeconds === UNKNOWN) column.utcSeconds = i64(toUtc(f64(seconds)));
    seconds = column.utcSeconds;
  }
  store<i64>(out, (seconds + second) * 1_000_000 + micros);
  return at;
}

/** The seconds since 1970 at `DD/Mon/YYYY:HH:M`, which is the start of ten minutes. */
function readTenMinutes(at: i32): i64 {
  let month = 12;
  while (month > 0 && load<i32>(MONTH_WORDS + ((month - 1) << 2)) !== load<i32>(at + 3)) month--;
  if (byteAt(at + 11) !== COLON || byteAt(at + 14) !== COLON || digitAt(at + 15) > 5) return UNKNOWN;
  const year = twoDigits(at + 7) * 100 + twoDigits(at + 9);
  return countSeconds(year, month, twoDigits(at), twoDigits(at + 12), digitAt(at + 15) * 10);
}

/** Reads `DD/Mon/YYYY:HH:MM:SS ±HHMM`, as access logs have it. */
function readLogTime(at: i32, out: usize, column: Column): i32 {
  const text = v128.load(at);
  if (v128.any_true(v128.xor(text, column.minuteText))) {
    column.minuteText = text;
    column.localSeconds = readTenMinutes(at);
  }
  if (column.localSeconds === UNKNOWN || digitAt(at + 16) > 9 || byteAt(at + 17) !== COLON) return DECLINED;
  const second = twoDigits(at + 18);
  const sign = byteAt(at + 21);
  const hours = twoDigits(at + 22);
  const minutes = twoDigits(at + 24);
  if (second > 59 || byteAt(at + 20) !== SPACE || (sign !== PLUS && sign !== MINUS) || hours > 23 || minutes > 59)
    return DECLINED;
  const shift = (sign === PLUS ? 1 : -1) * (hours * 3600 + minutes * 60);
  store<i64>(out, (column.localSeconds + (i32(digitAt(at + 16)) * 60 + second - shift)) * 1_000_000);
  return at + 26;
}

export function readTime(at: i32, out: usize, column: Column): i32 {
  if (byteAt(at + 4) === MINUS) return readIso(at, out, column);
  return byteAt(at + 2) === SLASH ? readLogTime(at, out, column) : readEpoch(at, out, column.scale);
}
