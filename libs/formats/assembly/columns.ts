// The columns that a scan fills. The host defines them, and copies their rows out after each scan.

export const DECLINED = -1;
export const ROWS_PER_SCAN = 1024;
/** A longer string is left to the general decoder. */
export const TEXT_BYTES_PER_SCAN = 128 << 10;
/** Copies move whole vectors, and may pass the end of what they copy by this much. */
const TEXT_SLACK_BYTES = 32;

/** In the order of `KINDS` in scanner-setup.ts. */
export enum Kind {
  Text,
  Long,
  Double,
  Boolean,
  Decimal,
  Timestamp,
  /** Only the general decoder reads it. */
  Other,
  Date,
}

/** What a text column holds as JSON, if it does. In the order of `NESTINGS` in scanner-setup.ts. */
export enum Nesting {
  None,
  Json,
  Strings,
  Longs,
  /** Only the general decoder reads it. */
  Other,
}

@unmanaged
export class Column {
  /** Neighbouring events share a minute, so the last is remembered: its text, and its start in seconds. */
  minuteText: v128;
  localSeconds: i64;
  utcSeconds: i64;
  kind: Kind;
  nesting: Nesting;
  isRequired: bool;
  precision: i32;
  /** Of a decimal, or of an epoch number. */
  scale: i32;
  /** Of a time or a date, or 0 for the usual spellings. */
  format: usize;
  /** Called through the table, so that it is not inlined into every scanner. */
  readFormatted!: (start: i32, out: usize, column: Column) => i32;
  /** The last record that had the column's field, even as a null, and the last that gave it a value. */
  foundIn: i32;
  filledIn: i32;
  nulls: usize;
  /** Fixed-width values, or for text the offset at which each row ends, after the one at which the first begins. */
  values: usize;
  text: usize;
  /** The address that the offset 0 stands for, so that offsets are already those of the host's vector. */
  textOrigin: usize;
  /** The value for a record that lacks the column's field, as it is stored, or 0 for none. */
  defaultValue: usize;
  defaultBytes: i32;
  next: Column | null;
}

/** The columns that read one field. */
@unmanaged
export class Reader {
  constructor(
    public column: Column,
    public next: Reader | null,
  ) {}
}

export let firstColumn: Column | null = null;
export let columnCount = 0;

export function forgetColumns(): void {
  heap.reset();
  firstColumn = null;
  columnCount = 0;
}

export function defineColumn(kind: Kind, isRequired: bool, precision: i32, scale: i32): Column {
  const column = new Column();
  column.kind = kind;
  column.isRequired = isRequired;
  column.precision = precision;
  column.scale = scale;
  column.localSeconds = i64.MIN_VALUE;
  column.nulls = heap.alloc(ROWS_PER_SCAN);
  column.values = heap.alloc(ROWS_PER_SCAN * 16);
  if (kind === Kind.Text) column.text = heap.alloc(TEXT_BYTES_PER_SCAN + TEXT_SLACK_BYTES);
  column.next = firstColumn;
  firstColumn = column;
  columnCount++;
  return column;
}

export function defineNesting(column: Column, nesting: Nesting): void {
  column.nesting = nesting;
}

export function defineDefault(column: Column, value: usize, sizeBytes: i32): void {
  column.defaultValue = value;
  column.defaultBytes = sizeBytes;
}

export function nullsOf(column: Column): usize {
  return column.nulls;
}

export function valuesOf(column: Column): usize {
  return column.values;
}

export function textOf(column: Column): usize {
  return column.text;
}

/** Before each scan: the text of its first row will be at this offset in the host's vector. */
export function beginText(column: Column, offset: i32): void {
  store<i32>(column.values, offset);
  column.textOrigin = column.text - offset;
}

export function textStart(column: Column, row: i32): i32 {
  return (column.textOrigin as i32) + load<i32>(column.values + (row << 2));
}

export function textLimit(column: Column): i32 {
  return (column.text as i32) + TEXT_BYTES_PER_SCAN;
}

export function endText(column: Column, row: i32, address: i32): void {
  store<i32>(column.values + (row << 2), address - (column.textOrigin as i32), 4);
}

/** Makes the bytes from `start` to `end` a row's text, if there is room. */
export function copyText(column: Column, row: i32, start: i32, end: i32): bool {
  const written = textStart(column, row);
  if (end - start > textLimit(column) - written) return false;
  for (let at = 0; at < end - start; at += 16) v128.store(written + at, v128.load(start + at));
  endText(column, row, written + end - start);
  return true;
}
