import { byteAt, lanesWith, NEWLINE, RETURN } from './bytes';
import { Column, copyText, firstColumn, ROWS_PER_SCAN } from './columns';
import { beginRecord, endRecord, markFilled, row } from './records';

/** Makes each line the value of the schema's first column, which is the last in the list. */
export function scanText(start: i32, end: i32): i32 {
  let column = firstColumn as Column;
  while (column.next) column = column.next as Column;
  let recordStart = start;
  while (recordStart < end && row < ROWS_PER_SCAN) {
    let at = recordStart;
    while (lanesWith(v128.load(at), NEWLINE) === 0) at += 16;
    at += ctz(lanesWith(v128.load(at), NEWLINE));
    const textEnd = at > recordStart && byteAt(at - 1) === RETURN ? at - 1 : at;
    if (textEnd === recordStart || !copyText(column, row, recordStart, textEnd)) break;
    beginRecord();
    markFilled(column);
    if (!endRecord()) break;
    recordStart = at + 1;
  }
  return recordStart;
}
