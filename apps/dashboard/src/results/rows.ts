import { parse } from 'lossless-json';

/** A number as the server wrote it. A double would round 64-bit integers and long decimals. */
export class Digits {
  constructor(readonly text: string) {}
}

export type Row = Record<string, unknown>;

export interface RowPage {
  source: 'store' | 'redis' | 'postgres';
  fallback_reason?: string;
  total: Digits;
  complete: boolean;
  incomplete_reason?: string;
  rows: Row[];
}

export const parseExactly = (text: string): unknown => parse(text, null, (digits) => new Digits(digits));

/** For drawing only. */
export const toNumber = (value: unknown): number | null => (value instanceof Digits ? Number(value.text) : null);

function toJson(value: unknown): string {
  if (value instanceof Digits) return value.text;
  if (Array.isArray(value)) return `[${value.map(toJson).join(', ')}]`;
  if (typeof value !== 'object' || value === null) return JSON.stringify(value ?? null);
  const fields = Object.entries(value).map(([key, field]) => `${JSON.stringify(key)}: ${toJson(field)}`);
  return `{${fields.join(', ')}}`;
}

export function toText(value: unknown): string {
  if (value === null || value === undefined) return 'NULL';
  return typeof value === 'string' ? value : toJson(value);
}

/** With commas between thousands. Only a double loses digits, and only those after the fourth decimal. */
export function formatAmount(value: unknown, type: string): string {
  if (!(value instanceof Digits)) return toText(value);
  const isRounded = /^(DOUBLE|FLOAT)$/.test(type) && Math.abs(Number(value.text)) >= 1;
  const text = isRounded ? String(Number(Number(value.text).toFixed(4))) : value.text;
  return text.replace(/^-?\d+/, (integer) => integer.replace(/\B(?=(\d{3})+$)/g, ','));
}
