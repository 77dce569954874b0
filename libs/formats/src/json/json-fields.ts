// The general decoder for one JSON record.

import { messageOf, printable } from '@tidemark/common';
import type { ColumnConfig } from '@tidemark/pipeline';
import { parse } from 'lossless-json';
import { foldedName } from '../values/event-rules.ts';

/** A number as it was written, since a double would lose digits of a long or a decimal. */
class NumberText {
  constructor(readonly text: string) {}
}

function isObject(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value) && !(value instanceof NumberText);
}

function memberOf(parent: unknown, name: string): unknown {
  if (!isObject(parent)) return undefined;
  if (Object.hasOwn(parent, name)) return parent[name];
  const folded = foldedName(name);
  const key = Object.keys(parent).find((candidate) => foldedName(candidate) === folded);
  return key === undefined ? undefined : parent[key];
}

/** A key that contains the dots wins over a path through nested objects. */
function fieldOf(record: unknown, from: string): unknown {
  const direct = memberOf(record, from);
  return direct === undefined && from.includes('.') ? from.split('.').reduce(memberOf, record) : direct;
}

function jsonOf(value: unknown): string {
  if (value instanceof NumberText) return value.text;
  if (Array.isArray(value)) return `[${value.map(jsonOf).join(',')}]`;
  if (!isObject(value)) return JSON.stringify(value);
  const members = Object.entries(value).map(([key, member]) => `${JSON.stringify(key)}:${jsonOf(member)}`);
  return `{${members.join(',')}}`;
}

/** The text of each column's field, or the reason to reject the record. An object or array gives its JSON. */
export function jsonFieldTexts(line: string, columns: readonly ColumnConfig[]): (string | null)[] | string {
  try {
    const record = parse(line, null, {
      parseNumber: (text) => new NumberText(text),
      onDuplicateKey: ({ newValue }) => newValue,
    });
    if (!isObject(record)) return 'not a JSON object';
    return columns.map(({ from }) => {
      const value = fieldOf(record, from) ?? null;
      return value === null || typeof value === 'string' ? value : jsonOf(value);
    });
  } catch (error) {
    if (error instanceof RangeError) return 'the JSON is nested too deeply';
    return `not valid JSON: ${printable(messageOf(error)).slice(0, 120)}`;
  }
}
