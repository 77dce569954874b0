// What the scanners of every format do with a record's values.

import { Column, columnCount, copyText, DECLINED, endText, firstColumn, Kind, textStart } from './columns';
import { INT64_DIGITS, readBoolean, readDecimal, readDouble, readLong } from './numbers';
import { readDate, readTime } from './times';

/** Numbers the records that have been tried, so that nothing need be cleared between them. */
export let record = 0;
/** The rows that this scan has filled. */
export let row = 0;
export let filledCount = 0;
let latestSeenMicros: i64 = 0;
let timeColumn: Column | null = null;
let earliestMicros: i64 = 0;
let latestMicros: i64 = 0;

/** Records with a time outside these bounds are declined. */
export function beginScan(times: Column | null, earliest: f64, latest: f64): void {
  timeColumn = times;
  earliestMicros = latestSeenMicros = i64(earliest);
  latestMicros = i64(latest);
  row = record = 0;
  for (let column = firstColumn; column; column = (column as Column).next) column.foundIn = column.filledIn = 0;
}

export function beginRecord(): void {
  record++;
  filledCount = 0;
}

/** Reads a value of any kind but text into the current row. */
export function readValue(column: Column, at: i32): i32 {
  const out = column.values + (row << 3);
  const kind = column.kind;
  if (column.format !== 0) return column.readFormatted(at, out, column);
  if (kind === Kind.Timestamp) return readTime(at, out, column);
  if (kind === Kind.Long) return readLong(at, out);
  if (kind === Kind.Double) return readDouble(at, out);
  if (kind === Kind.Boolean) return readBoolean(at, out);
  if (kind === Kind.Date) return readDate(at, out);
  return kind === Kind.Decimal ? readDecimal(at, column.values, row, column.precision, column.scale) : DECLINED;
}

/** Reads a value that is in no record, into the first row. */
export function readOneValue(column: Column, at: i32): i32 {
  row = 0;
  return readValue(column, at);
}

export function markFilled(column: Column): void {
  column.filledIn = record;
  store<u8>(column.nulls + row, 0);
  filledCount++;
}

function fillWithDefault(column: Column): bool {
  const value = column.defaultValue as i32;
  store<u8>(column.nulls + row, 0);
  if (column.kind === Kind.Text) return copyText(column, row, value, value + column.defaultBytes);
  if (column.defaultBytes === 16) v128.store(column.values + (row << 4), v128.load(value));
  else store<i64>(column.values + (row << 3), load<i64>(value));
  return true;
}

function fillTheRest(): bool {
  for (let column = firstColumn; column; column = (column as Column).next) {
    if (column.filledIn === record) continue;
    if (column.defaultValue !== 0 && column.foundIn !== record) {
      if (!fillWithDefault(column)) return false;
      continue;
    }
    if (column.isRequired) return false;
    store<u8>(column.nulls + row, 1);
    // What an earlier scan left in the cell must not reach a log.
    if (column.kind === Kind.Text) endText(column, row, textStart(column, row));
    else if (column.precision > INT64_DIGITS) v128.store(column.values + (row << 4), i8x16.splat(0));
    else store<i64>(column.values + (row << 3), 0);
  }
  return true;
}

/** Keeps the row, unless the general decoder must judge it. */
export function endRecord(): bool {
  if (filledCount < columnCount && !fillTheRest()) return false;
  const times = timeColumn;
  if (times) {
    const micros = load<i64>(times.values + (row << 3));
    if (micros < earliestMicros || micros > latestMicros) return false;
    latestSeenMicros = max(latestSeenMicros, micros);
  }
  row++;
  return true;
}

export function scannedRows(): i32 {
  return row;
}

export function scannedLatestMicros(): f64 {
  return f64(latestSeenMicros);
}
