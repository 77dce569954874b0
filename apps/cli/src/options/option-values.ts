import { parseDurationMs } from '@tidemark/common';
import { InvalidArgumentError } from 'commander';

function checked(value: number | undefined, remedy: string): number {
  if (value === undefined || !Number.isFinite(value)) throw new InvalidArgumentError(remedy);
  return value;
}

export function duration(text: string): number {
  return checked(parseDurationMs(text), 'Write a duration such as 500ms, 10s or 5m.');
}

/** Reads 5000, 5_000, 5k or 10M. */
export function wholeNumber(text: string): number {
  const match = /^(\d[\d_]*)([km]?)$/i.exec(text);
  const value = match
    ? Number(match[1].replaceAll('_', '')) * ({ k: 1e3, m: 1e6 }[match[2].toLowerCase()] ?? 1)
    : undefined;
  return checked(Number.isSafeInteger(value) ? value : undefined, 'Write a whole number such as 5000, 5k or 10M.');
}

export function positiveNumber(text: string): number {
  return checked(wholeNumber(text) || undefined, 'It must be above zero.');
}

export function port(text: string): number {
  if (/^\d+$/.test(text) && Number(text) <= 65_535) return Number(text);
  throw new InvalidArgumentError('Give a number up to 65535, or 0 for any free port.');
}

export function decimal(text: string): number {
  return checked(/^\d*\.?\d+$/.test(text) ? Number(text) : undefined, 'Write a number such as 1.2.');
}

/** Reads 0.05 or 5%. */
export function share(text: string): number {
  const value = /^\d*\.?\d+%?$/.test(text) ? Number.parseFloat(text) / (text.endsWith('%') ? 100 : 1) : undefined;
  return checked(
    value !== undefined && value <= 1 ? value : undefined,
    'Write a share from 0 to 1, such as 0.05 or 5%.',
  );
}

/** Milliseconds since 1970. A time without a zone is in UTC. */
export function instant(text: string): number {
  const match = /^\d{4}-\d\d-\d\d(T\d\d:\d\d(?::\d\d(?:\.\d+)?)?(Z|[+-]\d\d:\d\d)?)?$/.exec(text);
  return checked(
    match ? Date.parse(match[1] && !match[2] ? `${text}Z` : text) : undefined,
    'Write a time such as 2025-08-27T12:00:00Z.',
  );
}

export function encoding(label: string): string {
  try {
    return new TextDecoder(label).encoding;
  } catch {
    throw new InvalidArgumentError('Give a name such as utf-8, windows-1252 or gbk.');
  }
}
