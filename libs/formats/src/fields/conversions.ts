// Whole columns of fields, checked or turned into a column's type.

import { isUtf8 } from 'node:buffer';
import { MICROS_PER_DAY, MICROS_PER_SECOND } from '@tidemark/common';
import { columnTypeOf } from '../frames/column-type.ts';
import {
  asBuffer,
  bytesAt,
  findBounds,
  int64AsNumber,
  integerAt,
  isFirstRows,
  storeInt64,
  textAt,
  type Vector,
} from '../frames/vector.ts';
import { VectorBuilder } from '../frames/vector-builder.ts';
import { Scanner } from '../scanning/scanner.ts';
import { type EventRules, MAX_EVENT_MICROS, MIN_EVENT_MICROS } from '../values/event-rules.ts';
import { Unreadable } from '../values/numbers.ts';
import { MAX_MICROS, MIN_MICROS } from '../values/timestamps.ts';
import type { Zone } from '../values/zone.ts';

/**
 * How a column's field arrives. A `value` is in the column's own type. A `local-time` is a timestamp without a zone.
 * `text` is UTF-8 that has yet to be read as the column's type, and `bytes` may not even be UTF-8.
 */
export type FieldForm = 'value' | 'local-time' | 'text' | 'bytes';

export type Reject = (row: number, reason: string) => void;

function checkUtf8(field: Vector, rowCount: number, name: string, reject: Reject): void {
  for (let row = 0; row < rowCount; row++)
    if (field.nulls[row] === 0 && !isUtf8(bytesAt(field, row))) reject(row, `${name}: the bytes are not valid UTF-8`);
}

/** A time that no text could spell becomes NULL, so that no later step meets it. */
function checkTimes(field: Vector, rowCount: number, name: string, reject: Reject): void {
  const { least, greatest } = findBounds(field.words, rowCount);
  if (Number.isSafeInteger(least) && Number.isSafeInteger(greatest)) return;
  for (let row = 0; row < rowCount; row++) {
    if (field.nulls[row] !== 0 || Number.isSafeInteger(int64AsNumber(field.words, row))) continue;
    const micros = integerAt(field, row);
    if (micros >= MIN_MICROS && micros <= MAX_MICROS) continue;
    reject(row, `${name}: the time is outside the years 1 to 9999`);
    field.nulls[row] = 1;
  }
}

function checkDates(field: Vector, rowCount: number, name: string, reject: Reject): void {
  for (let row = 0; row < rowCount; row++) {
    const micros = int64AsNumber(field.words, row) * MICROS_PER_DAY;
    if (field.nulls[row] === 0 && (micros < MIN_MICROS || micros > MAX_MICROS))
      reject(row, `${name}: the date is outside the years 1 to 9999`);
  }
}

function timesInUtc(field: Vector, rowCount: number, zone: Zone): void {
  const { words, nulls } = field;
  for (let row = 0; row < rowCount; row++) {
    if (nulls[row] !== 0) continue;
    const seconds = Math.floor(int64AsNumber(words, row) / MICROS_PER_SECOND);
    // Only the low word is added to, since the whole may be too large for a double to hold exactly.
    const high = words[row * 2 + 1];
    storeInt64(words, row * 2, (words[row * 2] >>> 0) + (zone.toUtc(seconds) - seconds) * MICROS_PER_SECOND);
    words[row * 2 + 1] += high;
  }
}

export class FieldConverter {
  constructor(private readonly rules: EventRules) {}

  /** The column's values. It may change the field in place. */
  convert(field: Vector, form: FieldForm, column: number, rowCount: number, reject: Reject): Vector {
    const { rules } = this;
    const { name, type } = rules.schema.columns[column];
    const isText = form === 'text' || form === 'bytes';
    if (form === 'bytes') checkUtf8(field, rowCount, name, reject);
    if (type.name === 'timestamp' && !isText) checkTimes(field, rowCount, name, reject);
    if (type.name === 'date' && !isText) checkDates(field, rowCount, name, reject);
    if (form === 'local-time' && rules.schema.zone !== 'UTC') timesInUtc(field, rowCount, rules.zone);
    const values = isText && type.name !== 'string' ? this.readText(field, column, rowCount, reject) : field;
    const mayLack = rules.isRequired(column) && asBuffer(values.nulls.subarray(0, rowCount)).includes(1);
    for (let row = mayLack ? 0 : rowCount; row < rowCount; row++)
      if (values.nulls[row] !== 0) reject(row, rules.missingFault(column));
    return values;
  }

  /** Rejects those of `rows` whose event time is out of bounds, and gives the greatest time of the others. */
  judgeTimes(times: Vector, rows: Int32Array, latestMicros: number, reject: Reject): number | undefined {
    const { least, greatest } = findBounds(times.words, rows.length > 0 ? rows[rows.length - 1] + 1 : 0);
    const areAllUsual = least >= MIN_EVENT_MICROS && greatest <= Math.min(latestMicros, MAX_EVENT_MICROS);
    if (areAllUsual && rows.length > 0 && isFirstRows(rows)) return greatest;
    let maxMicros = Number.NEGATIVE_INFINITY;
    for (let index = 0; index < rows.length; index++) {
      const micros = int64AsNumber(times.words, rows[index]);
      const fault = this.rules.timeFault(micros, latestMicros);
      if (fault) reject(rows[index], fault);
      else if (micros > maxMicros) maxMicros = micros;
    }
    return Number.isFinite(maxMicros) ? maxMicros : undefined;
  }

  /** Reads usual spellings as the scanners do, and others as the general decoder does. */
  private readText(field: Vector, column: number, rowCount: number, reject: Reject): Vector {
    const { rules } = this;
    const { offsets } = field;
    const out = new VectorBuilder(columnTypeOf(rules.schema.columns[column].type).storage, rowCount);
    const scanner = Scanner.of(rules, { type: 'text' });
    scanner?.load(field.bytes.subarray(0, offsets[rowCount]));
    for (let row = 0; row < rowCount; row++) {
      if (field.nulls[row] !== 0) out.appendNull();
      else if (!scanner?.appendValue(column, offsets[row], offsets[row + 1], out)) {
        const text = textAt(field, row);
        const value = rules.parse(column, text);
        if (value instanceof Unreadable) reject(row, rules.unreadableFault(column, text, value));
        out.append(value instanceof Unreadable ? null : value);
      }
    }
    return out;
  }
}
