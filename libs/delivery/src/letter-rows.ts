// Reads a row back from the JSON in its dead letter. JSON.parse would round long numbers.

import type { DeadLetter } from '@tidemark/engine';
import {
  asBuffer,
  type Cell,
  type Column,
  type ColumnType,
  type Frame,
  FrameBuilder,
  storagesOf,
} from '@tidemark/formats';

const TOKEN = /"[^"\\]*(?:\\.[^"\\]*)*"|[{}[\],:]/g;
/** How DuckDB stores an infinite time. */
const INFINITE = { timestamp: 2n ** 63n - 1n, date: 2n ** 31n - 1n };

/** The name and the JSON of each member of an object. */
function splitMembers(json: string): [name: string, value: string][] {
  const members: [string, string][] = [];
  let [depth, start, colon] = [0, 1, 0];
  for (const { 0: token, index } of json.matchAll(TOKEN)) {
    if (depth === 1 && token === ':') colon = index;
    if (depth === 1 && (token === ',' || token === '}')) {
      members.push([JSON.parse(json.slice(start, colon)), json.slice(colon + 1, index)]);
      start = index + 1;
    }
    depth += Number(token === '{' || token === '[') - Number(token === '}' || token === ']');
  }
  return members;
}

function parseTime(kind: 'date' | 'timestamp', text: string): bigint {
  if (text.endsWith('infinity')) return text.startsWith('-') ? -INFINITE[kind] : INFINITE[kind];
  if (kind === 'date') return BigInt(Date.parse(`${text}T00:00:00Z`) / 86_400_000);
  const [, millis, micros] = /^(.*\.\d{3})(\d*)Z$/.exec(text) ?? [];
  return BigInt(Date.parse(`${millis}Z`)) * 1000n + BigInt(micros);
}

function parseCell({ kind, scale }: ColumnType, json: string): Cell | string {
  if (json === 'null') return null;
  if (kind === 'json') return json;
  if (kind === 'integer' || kind === 'decimal') {
    const [whole, fraction = ''] = json.split('.');
    if (fraction.length !== scale) throw new SyntaxError('another scale');
    return BigInt(whole + fraction);
  }
  const value: unknown = JSON.parse(json);
  if (kind === 'boolean' || kind === 'double') return Number(value);
  if (kind === 'date' || kind === 'timestamp') return parseTime(kind, String(value));
  return kind === 'blob' ? Buffer.from(String(value), 'base64') : String(value);
}

function parseRow(columns: readonly Column[], json: string): (Cell | string)[] | undefined {
  try {
    const members = splitMembers(json);
    if (members.length !== columns.length || members.some(([name], index) => name !== columns[index].name))
      return undefined;
    return members.map(([, value], index) => parseCell(columns[index].type, value));
  } catch {
    return undefined;
  }
}

/** The letters' rows and the JSON of each. `misfits` lack these columns, as when their query has been changed since. */
export function parseLetters(
  columns: readonly Column[],
  letters: readonly DeadLetter[],
): { rows: Frame; texts: string[]; misfits: string[] } {
  const rows = new FrameBuilder(storagesOf(columns));
  const [texts, misfits]: string[][] = [[], []];
  for (const { event } of letters) {
    const json = asBuffer(event).toString();
    const cells = parseRow(columns, json);
    if (cells) rows.appendValues(cells);
    (cells ? texts : misfits).push(json);
  }
  return { rows, texts, misfits };
}
