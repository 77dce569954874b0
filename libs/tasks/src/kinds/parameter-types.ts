import type { ParameterType } from '@tidemark/pipeline';
import { Numeral } from '../exact-json.ts';

/** A checked value, in the one spelling that it is stored, compared and bound in. */
export type Scalar = string | boolean | Numeral;

interface TypeRules {
  /** The DuckDB type that SQL sees. */
  sql: string;
  /** Completes "is not ...". */
  noun: string;
  /** Undefined if the JSON value is not of this type. */
  read(value: unknown): Scalar | undefined;
  /** Stands in for a required parameter while SQL is checked. */
  example: Scalar;
}

const MIN_LONG = -(2n ** 63n);
const TIMESTAMP = /^(\d{4}-\d\d-\d\d)[T ](\d\d:\d\d)(?::(\d\d)(?:\.(\d{1,6}))?)?(Z|[+-]\d\d:\d\d)$/;

export function formatScalar(value: Scalar): string {
  return value instanceof Numeral ? value.text : String(value);
}

/** Digits in a string count too, since many clients cannot write a 64-bit number. */
function readLong(value: unknown): Numeral | undefined {
  const text = value instanceof Numeral ? value.text : value;
  const digits = typeof text === 'string' ? /^(-?\d{1,19})(?:\.0+)?$/.exec(text)?.[1] : undefined;
  if (digits === undefined) return undefined;
  const long = BigInt(digits);
  return long >= MIN_LONG && long < -MIN_LONG ? new Numeral(String(long)) : undefined;
}

function readDouble(value: unknown): Numeral | undefined {
  const double = value instanceof Numeral ? Number(value.text) : Number.NaN;
  return Number.isFinite(double) ? new Numeral(String(double)) : undefined;
}

/** `Date` takes the 30th of February for a day in March, so the date must come back as it went in. */
function readDate(value: unknown): string | undefined {
  if (typeof value !== 'string' || !/^\d{4}-\d\d-\d\d$/.test(value)) return undefined;
  return new Date(value).toJSON()?.startsWith(value) ? value : undefined;
}

/** In UTC with six digits of fraction, so that the order of the text is the order in time. */
function readTimestamp(value: unknown): string | undefined {
  const match = typeof value === 'string' ? TIMESTAMP.exec(value) : null;
  if (!match || !readDate(match[1])) return undefined;
  const [, date, clock, seconds = '00', fraction = '', offset] = match;
  const utc = new Date(`${date}T${clock}:${seconds}${offset}`).toJSON() ?? '';
  return /^\d{4}-/.test(utc) ? `${utc.slice(0, 19)}.${fraction.padEnd(6, '0')}Z` : undefined;
}

function readZone(value: unknown): string | undefined {
  if (typeof value !== 'string' || !/^[a-z]/i.test(value)) return undefined;
  try {
    return new Intl.DateTimeFormat('en', { timeZone: value }).resolvedOptions().timeZone;
  } catch {
    return undefined;
  }
}

export const TYPES: Readonly<Record<ParameterType, TypeRules>> = {
  string: {
    sql: 'VARCHAR',
    noun: 'a string of Unicode text without NUL',
    read: (value) => (typeof value === 'string' && !/[\0\p{Surrogate}]/u.test(value) ? value : undefined),
    example: '',
  },
  long: { sql: 'BIGINT', noun: 'a whole number that fits in 64 bits', read: readLong, example: new Numeral('1') },
  double: { sql: 'DOUBLE', noun: 'a finite number', read: readDouble, example: new Numeral('1') },
  boolean: {
    sql: 'BOOLEAN',
    noun: 'true or false',
    read: (value) => (typeof value === 'boolean' ? value : undefined),
    example: true,
  },
  date: { sql: 'DATE', noun: 'a date such as "2025-08-27"', read: readDate, example: '2025-08-27' },
  timestamp: {
    sql: 'TIMESTAMP',
    noun: 'a time with its offset, such as "2025-08-27T12:00:00Z"',
    read: readTimestamp,
    example: '2025-08-27T12:00:00.000000Z',
  },
  zone: { sql: 'VARCHAR', noun: 'a time zone such as "Asia/Shanghai"', read: readZone, example: 'UTC' },
};

export function isBelow(type: ParameterType, value: Scalar, bound: Scalar): boolean {
  const [left, right] = [formatScalar(value), formatScalar(bound)];
  if (type === 'long') return BigInt(left) < BigInt(right);
  return type === 'double' ? Number(left) < Number(right) : left < right;
}
