// What a whole column shows of how its numbers and dates are written, which a single value may not.

import type { DecimalMark } from '@tidemark/formats';
import { markShownBy, plainNumber, Unreadable } from '@tidemark/formats';

/** The trimmed texts of a column, without its empty ones. */
export type Values = readonly string[];

/** A leading zero or plus marks a code or a telephone number. */
export const PLAIN_NUMBER = /^-?(?:(?:(?:0|[1-9]\d*)(?:\.\d*)?|\.\d+)(?:e[+-]?\d+)?|inf|infinity|nan)$/i;
const IP_ADDRESS = /^(?:(?:25[0-5]|2[0-4]\d|1?\d?\d)(?:\.|$)){4}$/;
const SPACED_DIGITS = /^\d+(?:\s\d+)+$/;
/** With dots, the day always comes first. */
export const UNORDERED_DATE = /^(\d{1,2})([/-])(\d{1,2})\2(\d{4})(?!\d)/;
const MONTHS = 12;

export function mayBeNumber(text: string): boolean {
  if (PLAIN_NUMBER.test(text)) return true;
  const plain = plainNumber(text, markShownBy(text));
  return plain instanceof Unreadable || PLAIN_NUMBER.test(plain);
}

export function looksNumeric(values: Values): boolean {
  if (values.every((text) => PLAIN_NUMBER.test(text))) return values.length > 0;
  return values.every(mayBeNumber) && !values.every((text) => SPACED_DIGITS.test(text) || IP_ADDRESS.test(text));
}

export function listShownMarks(values: Values): ('.' | ',')[] {
  const marks = new Set(values.map((text) => (/[.,]/.test(text) ? markShownBy(text) : undefined)));
  return [...marks].filter((mark) => mark !== undefined);
}

/** The mark of a CSV column: its own if it shows one, or else that of the file's other numbers. */
export function chooseMark(
  own: readonly DecimalMark[],
  inFile: readonly DecimalMark[],
  delimiter: string,
): DecimalMark | undefined {
  if (own.length === 1) return own[0];
  if (inFile.length === 0) return delimiter === ';' ? 'either' : undefined;
  // Between commas, a quoted `1,5` may as well be a list.
  return inFile.length > 1 || (inFile[0] === ',' && delimiter === ',') ? 'either' : inFile[0];
}

/** Puts the year first in dates such as 25/11/2021, if the column shows which of the others is the day. */
export function createDateOrderer(values: Values): ((text: string) => string) | undefined {
  const exceedsMonths = (group: number): boolean =>
    values.some((text) => Number(UNORDERED_DATE.exec(text)?.[group]) > MONTHS);
  const isDayFirst = exceedsMonths(1);
  if (isDayFirst === exceedsMonths(3)) return undefined;
  return (text) => text.replace(UNORDERED_DATE, isDayFirst ? '$4-$3-$1' : '$4-$1-$3');
}
