// What the JSON and CSV scanners share. A scanner is a function generated for one schema. Its source holds only
// numbers and names of our own making: a field's name appears as the integers that its bytes spell.

import { int64AsNumber } from './frames/vector.ts';
import type { VectorBuilder } from './frames/vector-builder.ts';
import { type EventRules, MAX_EVENT_MICROS, MIN_EVENT_MICROS } from './values/event-rules.ts';
import {
  AUTO_SCALE,
  IsoReader,
  readBoolean,
  readDecimal,
  readDouble,
  readEpoch,
  readLong,
} from './values/fast-readers.ts';
import { EPOCH_SCALES } from './values/timestamps.ts';

/** Where a scanner writes. Before a call, each vector has room for `capacity` rows and all of the block's text. */
export interface ScanTarget {
  readonly vectors: readonly VectorBuilder[];
  /** Views of the vectors' text. */
  readonly textViews: DataView[];
  /** For each row, the lines of the block that precede it. */
  lines: Int32Array;
  capacity: number;
  rowCount: number;
  lineCount: number;
  latestMicros: number;
}

/** Reads records from `start`, and returns where it stopped: at `end`, at a record it declines, or when full. */
export type Scanner = (bytes: Buffer, view: DataView, start: number, end: number, target: ScanTarget) => number;

/** The statement that leaves the current record to the general decoder. */
export const DECLINE = 'break records;';

/** Statements that read a column's value, other than a string, from `at`; afterwards `at` is its end, or negative. */
export function readValueCode(rules: EventRules, column: number): string {
  const { type, format, unit } = rules.schema.columns[column];
  switch (type.name) {
    case 'long':
      return `at = readLong(bytes, at, words${column}, row);`;
    case 'double':
      return `at = readDouble(bytes, at, doubles${column}, row);`;
    case 'boolean':
      return `at = readBoolean(view, at, words${column}, row);`;
    case 'decimal':
      return `at = readDecimal(bytes, at, words${column}, row, ${type.precision}, ${type.scale});`;
    default:
      if (format !== undefined) return DECLINE;
      return `at = bytes[at + 4] === 45
        ? iso${column}.read(bytes, view, at, words${column}, row)
        : readEpoch(bytes, at, words${column}, row, ${unit ? EPOCH_SCALES[unit] : AUTO_SCALE});`;
  }
}

function finishColumnCode(rules: EventRules, column: number): string {
  const isString = rules.schema.columns[column].type.name === 'string';
  const whenMissing = isString
    ? `{ nulls${column}[row] = 1; offsets${column}[row + 1] = offsets${column}[row]; }`
    : `nulls${column}[row] = 1;`;
  const timeCheck = `{
    const micros = int64AsNumber(words${column}, row);
    if (micros > latestMicros || micros < ${MIN_EVENT_MICROS}) ${DECLINE}
  }`;
  return `if (has${column}) nulls${column}[row] = 0; else ${rules.isRequired(column) ? DECLINE : whenMissing}
    ${column === rules.schema.timeColumn ? timeCheck : ''}`;
}

/**
 * Wraps `recordCode` in the loop over records. That code starts with `at` on a record's first byte, sets `has<column>`
 * for each value that it stores, and leaves `at` on the closing newline.
 */
export function compileScanner(rules: EventRules, recordCode: string, helpers: Record<string, unknown>): Scanner {
  const columns = rules.schema.columns.map((_, column) => column);
  const each = (code: (column: number) => string): string => columns.map(code).join('\n');
  const timestamps = columns.filter((column) => rules.schema.columns[column].type.name === 'timestamp');
  const scope: Record<string, unknown> = {
    ...{ readLong, readDouble, readBoolean, readDecimal, readEpoch, int64AsNumber, ...helpers },
    ...Object.fromEntries(timestamps.map((column) => [`iso${column}`, new IsoReader(rules.zone)])),
  };
  const source = `'use strict';
    const { ${Object.keys(scope).join(', ')} } = scope;
    return function scan(bytes, view, start, end, target) {
      ${each((c) => `const { nulls: nulls${c}, words: words${c}, doubles: doubles${c}, offsets: offsets${c} } = target.vectors[${c}];`)}
      ${each((c) => `const text${c} = target.textViews[${c}];`)}
      const { lines, capacity } = target;
      const latestMicros = Math.min(target.latestMicros, ${MAX_EVENT_MICROS});
      let row = target.rowCount, lineCount = target.lineCount, recordStart = start;
      records: while (recordStart < end && row < capacity) {
        let at = recordStart;
        ${each((c) => `let has${c} = false;`)}
        ${recordCode}
        ${each((c) => finishColumnCode(rules, c))}
        lines[row++] = lineCount++;
        recordStart = at + 1;
      }
      target.rowCount = row;
      target.lineCount = lineCount;
      return recordStart;
    };`;
  return new Function('scope', source)(scope) as Scanner;
}
