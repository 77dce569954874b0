import { byteAt, MINUS, QUOTE, SLASH } from './bytes';
import { Column, copyText, DECLINED, Kind, Nesting, Reader } from './columns';
import { readNested } from './json-nested';
import { readString } from './json-tokens';
import { numberEnd } from './numbers';
import { markFilled, readValue, row } from './records';

let hasDecimalComma: bool = false;

export function setDecimalComma(isCommaTheMark: bool): void {
  hasDecimalComma = isCommaTheMark;
}

function readText(column: Column, at: i32): i32 {
  if (column.nesting !== Nesting.None) return readNested(at, column, row);
  if (byteAt(at) === QUOTE) return readString(at + 1, column, row);
  const end = numberEnd(at);
  return end >= 0 && copyText(column, row, at, end) ? end : DECLINED;
}

function readScalar(column: Column, at: i32): i32 {
  if (byteAt(at) !== QUOTE)
    return column.format !== 0 || byteAt(at + 4) === MINUS || byteAt(at + 2) === SLASH
      ? DECLINED
      : readValue(column, at);
  if (hasDecimalComma && column.kind !== Kind.Timestamp && column.kind !== Kind.Boolean) return DECLINED;
  const end = readValue(column, at + 1);
  return end >= 0 && byteAt(end) === QUOTE ? end + 1 : DECLINED;
}

/** Reads a value other than null into each of a key's columns. */
export function readInto(first: Reader, start: i32): i32 {
  let end = DECLINED;
  for (let reader: Reader | null = first; reader; reader = (reader as Reader).next) {
    const column = reader.column;
    const readTo = column.kind === Kind.Text ? readText(column, start) : readScalar(column, start);
    // One reader may stop at a point or an exponent that another takes.
    if (readTo < 0 || (end >= 0 && readTo !== end)) return DECLINED;
    end = readTo;
    markFilled(column);
  }
  return end;
}
