import { allRows, type Frame, KeyTable, type Vector } from '@tidemark/formats';
import { gatherVector } from './expanded-rows.ts';

/** A smaller table stays in the processor's cache as it is. */
const MIN_CODED_ROWS = 1 << 14;
const MAX_CODES = 1 << 16;
const TRIAL_ROWS = 1 << 12;

/** Text that repeats: its distinct values, and each row's number among them. */
interface Dictionary {
  values: Vector;
  codes: Uint8Array | Uint16Array;
}

const dictionaries = new WeakMap<Vector, Dictionary | undefined>();

function buildDictionary(column: Vector, rowCount: number): Dictionary | undefined {
  const distinct = new KeyTable(['bytes']);
  const codes = new Uint16Array(rowCount);
  for (let from = 0; from < rowCount; from += TRIAL_ROWS) {
    codes.set(distinct.numbersOf([column], allRows(rowCount).subarray(from, from + TRIAL_ROWS)), from);
    if (distinct.rowCount > Math.min(MAX_CODES, rowCount / 4)) return undefined;
  }
  return { values: distinct.vectors[0], codes: distinct.rowCount <= 256 ? new Uint8Array(codes) : codes };
}

/** A lookup table's column at these rows, with NULL for -1. Through a dictionary, a row waits for memory once and not three times. */
export function gatherTableColumn({ rowCount, vectors }: Frame, column: number, rows: Int32Array): Vector {
  const vector = vectors[column];
  if (!dictionaries.has(vector)) {
    const isWorthTrying = vector.storage === 'bytes' && rowCount >= MIN_CODED_ROWS;
    dictionaries.set(vector, isWorthTrying ? buildDictionary(vector, rowCount) : undefined);
  }
  const dictionary = dictionaries.get(vector);
  if (!dictionary) return gatherVector(vector, rows);
  const { values, codes } = dictionary;
  const numbers = new Int32Array(rows.length);
  for (let index = 0; index < rows.length; index++) numbers[index] = rows[index] < 0 ? -1 : codes[rows[index]];
  return gatherVector(values, numbers);
}
