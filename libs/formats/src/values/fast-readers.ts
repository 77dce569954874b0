// The scanners' readers for the usual spelling of each type. A reader stores the value that begins at `at` and
// returns where it ends, or returns DECLINED and leaves the line to the general decoder. Each stops at a newline.

import { storeInt64, TWO_TO_32 } from '../frames/vector.ts';
import { daysSinceEpoch } from './calendar.ts';
import { epochScaleOf } from './timestamps.ts';
import type { Zone } from './zone.ts';

export const DECLINED = -1;
/** In place of an epoch scale: choose the unit by the number of digits. */
export const AUTO_SCALE = 99;

const POWERS_OF_TEN = Float64Array.from({ length: 23 }, (_, power) => Number(`1e${power}`));

function isDigit(byte: number): boolean {
  return (byte - 48) >>> 0 <= 9;
}

/** Where a run of digits ends. Declines an empty run, and a leading zero, which JSON forbids. */
function wholePartEnd(bytes: Uint8Array, start: number): number {
  let end = start;
  while (isDigit(bytes[end])) end++;
  return end === start || (bytes[start] === 48 && end > start + 1) ? DECLINED : end;
}

function valueOfDigits(bytes: Uint8Array, start: number, end: number): number {
  let value = 0;
  for (let at = start; at < end; at++) value = value * 10 + (bytes[at] - 48);
  return value;
}

/** Where the JSON number at `start` ends. */
export function numberEnd(bytes: Uint8Array, start: number): number {
  let at = wholePartEnd(bytes, bytes[start] === 45 ? start + 1 : start);
  if (at < 0) return DECLINED;
  if (bytes[at] === 46) {
    if (!isDigit(bytes[++at])) return DECLINED;
    while (isDigit(bytes[at])) at++;
  }
  if ((bytes[at] | 32) === 101) {
    at += bytes[at + 1] === 43 || bytes[at + 1] === 45 ? 2 : 1;
    if (!isDigit(bytes[at])) return DECLINED;
    while (isDigit(bytes[at])) at++;
  }
  return at;
}

export function readLong(bytes: Uint8Array, at: number, words: Int32Array, row: number): number {
  const isNegative = bytes[at] === 45;
  const start = isNegative ? at + 1 : at;
  const end = wholePartEnd(bytes, start);
  if (end < 0 || end - start > 19) return DECLINED;
  if (end - start <= 15) {
    const value = valueOfDigits(bytes, start, end);
    storeInt64(words, row * 2, isNegative ? -value : value);
    return end;
  }
  // Too long for a double: multiply out in 16-bit steps, each of which is exact.
  const billions = valueOfDigits(bytes, start, end - 9);
  const upper = Math.floor(billions / 65_536) * 1e9;
  const lower = (upper % 65_536) * 65_536 + (billions % 65_536) * 1e9 + valueOfDigits(bytes, end - 9, end);
  const high = Math.floor(upper / 65_536) + Math.floor(lower / TWO_TO_32);
  if (high >= 2 ** 31) return DECLINED;
  const low = lower % TWO_TO_32;
  words[row * 2] = isNegative ? -low : low;
  words[row * 2 + 1] = isNegative ? -high - (low === 0 ? 0 : 1) : high;
  return end;
}

export function readDouble(bytes: Buffer, at: number, doubles: Float64Array, row: number): number {
  const end = numberEnd(bytes, at);
  if (end < 0) return DECLINED;
  const start = bytes[at] === 45 ? at + 1 : at;
  let digits = 0;
  let point = end - 1;
  let isPlain = end - start <= 15;
  for (let next = start; isPlain && next < end; next++) {
    if (bytes[next] === 46) point = next;
    else if (isDigit(bytes[next])) digits = digits * 10 + (bytes[next] - 48);
    else isPlain = false;
  }
  // Both operands are exact, so one division rounds as a full parse does.
  const size = isPlain ? digits / POWERS_OF_TEN[end - 1 - point] : Number(bytes.toString('latin1', start, end));
  doubles[row] = start === at ? size : -size;
  return size === Number.POSITIVE_INFINITY ? DECLINED : end;
}

export function readDecimal(
  bytes: Uint8Array,
  at: number,
  words: Int32Array,
  row: number,
  precision: number,
  scale: number,
): number {
  const start = bytes[at] === 45 ? at + 1 : at;
  let end = wholePartEnd(bytes, start);
  if (end < 0 || end - start + scale > 15) return DECLINED;
  let value = valueOfDigits(bytes, start, end);
  let missingDigits = scale;
  if (bytes[end] === 46) {
    if (!isDigit(bytes[++end])) return DECLINED;
    for (; isDigit(bytes[end]); missingDigits--) value = value * 10 + (bytes[end++] - 48);
    if (missingDigits < 0) return DECLINED;
  }
  value *= POWERS_OF_TEN[missingDigits];
  if (precision <= 15 && value >= POWERS_OF_TEN[precision]) return DECLINED;
  const word = precision > 18 ? row * 4 : row * 2;
  storeInt64(words, word, start === at ? value : -value);
  if (precision > 18) words[word + 2] = words[word + 3] = words[word + 1] >> 31;
  return end;
}

export function readBoolean(view: DataView, at: number, words: Int32Array, row: number): number {
  const word = view.getInt32(at, true);
  words[row * 2 + 1] = 0;
  words[row * 2] = word === 0x65757274 ? 1 : 0;
  if (word === 0x65757274) return at + 4;
  return word === 0x736c6166 && view.getUint8(at + 4) === 101 ? at + 5 : DECLINED;
}

/** A number of these lengths may be a spreadsheet's day or a date without separators, which the general decoder checks. */
const DOUBTFUL_LENGTHS = Uint8Array.from({ length: 32 }, (_, length) => Number([5, 8, 12, 14].includes(length)));

/** Reads a positive epoch number with no exponent. */
export function readEpoch(bytes: Uint8Array, at: number, words: Int32Array, row: number, fixedScale: number): number {
  let end = wholePartEnd(bytes, at);
  const digitCount = end - at;

  if (end < 0 || (fixedScale === AUTO_SCALE && DOUBTFUL_LENGTHS[digitCount] === 1)) return DECLINED;
  const scale = fixedScale === AUTO_SCALE ? epochScaleOf(digitCount) : fixedScale;
  let micros = scale < 0 ? valueOfDigits(bytes, at, end + scale) : valueOfDigits(bytes, at, end) * POWERS_OF_TEN[scale];
  if (bytes[end] === 46) {
    if (!isDigit(bytes[++end])) return DECLINED;
    for (let power = scale - 1; isDigit(bytes[end]); power--, end++) {
      if (power >= 0) micros += (bytes[end] - 48) * POWERS_OF_TEN[power];
    }
  }
  if (micros >= 9e15) return DECLINED;
  storeInt64(words, row * 2, micros);
  return end;
}

/** Two digits as a number, or something above 99. */
function twoDigits(bytes: Uint8Array, at: number): number {
  const tens = (bytes[at] - 48) >>> 0;
  const ones = (bytes[at + 1] - 48) >>> 0;
  return tens <= 9 && ones <= 9 ? (tens * 10 + ones) | 0 : 9999;
}

/** Reads `YYYY-MM-DD[T ]HH:MM:SS[.fraction][Z|±HH:MM]`. Neighbouring events share a minute, so it remembers one. */
export class IsoReader {
  private readonly minuteText = new Int32Array(4);
  /** Local seconds since 1970 at the start of that minute; NaN if the text was not a minute. */
  private minuteSeconds = Number.NaN;

  constructor(private readonly zone: Zone) {}

  read(bytes: Uint8Array, view: DataView, start: number, words: Int32Array, row: number): number {
    const text = this.minuteText;
    const isSameMinute =
      view.getInt32(start + 12, true) === text[3] &&
      view.getInt32(start + 8, true) === text[2] &&
      view.getInt32(start + 4, true) === text[1] &&
      view.getInt32(start, true) === text[0];
    if (!isSameMinute) this.readMinute(bytes, view, start);
    const second = twoDigits(bytes, start + 17);
    if (Number.isNaN(this.minuteSeconds) || bytes[start + 16] !== 58 || second > 59) return DECLINED;

    let at = start + 19;
    let fraction = 0;
    if (bytes[at] === 46) {
      if (!isDigit(bytes[++at])) return DECLINED;
      for (let power = 5; isDigit(bytes[at]); power--, at++) {
        if (power >= 0) fraction += (bytes[at] - 48) * POWERS_OF_TEN[power];
      }
    }
    let seconds = this.minuteSeconds + second;
    if (bytes[at] === 90) at++;
    else if (bytes[at] === 43 || bytes[at] === 45) {
      const hours = twoDigits(bytes, at + 1);
      const minutes = twoDigits(bytes, at + 4);
      if (hours > 23 || bytes[at + 3] !== 58 || minutes > 59) return DECLINED;
      seconds -= (44 - bytes[at]) * (hours * 3600 + minutes * 60);
      at += 6;
    } else seconds = this.zone.toUtc(seconds);
    storeInt64(words, row * 2, seconds * 1e6 + fraction);
    return at;
  }

  private readMinute(bytes: Uint8Array, view: DataView, start: number): void {
    for (let word = 0; word < 4; word++) this.minuteText[word] = view.getInt32(start + word * 4, true);
    const century = twoDigits(bytes, start);
    const year = twoDigits(bytes, start + 2);
    const hour = twoDigits(bytes, start + 11);
    const minute = twoDigits(bytes, start + 14);
    const hasMarks =
      bytes[start + 4] === 45 &&
      bytes[start + 7] === 45 &&
      (bytes[start + 10] === 84 || bytes[start + 10] === 32) &&
      bytes[start + 13] === 58;
    const isValid = hasMarks && century >= 17 && century <= 21 && year <= 99 && hour <= 23 && minute <= 59;
    const days = daysSinceEpoch(century * 100 + year, twoDigits(bytes, start + 5), twoDigits(bytes, start + 8));
    this.minuteSeconds = isValid ? days * 86_400 + hour * 3600 + minute * 60 : Number.NaN;
  }
}
