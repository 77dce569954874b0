import type { Vector } from '@tidemark/formats';
import { allRows, keepRead } from '@tidemark/formats';
import type { Retention } from '@tidemark/sql';
import type { KeyedRows } from '../../state/rows/keyed-rows.ts';
import type { Arena } from './arena.ts';

/** Rows of the history. Those of one partition go from its last row back. */
interface EarlierRows {
  rows: Int32Array;
  partitionOfEarlier: Int32Array;
  times: Float64Array;
}

/** The partitions that a slice has rows of, numbered from 0, and the earlier rows that their functions can read. */
export interface Reach extends EarlierRows {
  partitionCount: number;
  /** For each row of the slice. */
  partitionOfNew: Int32Array;
}

export interface ComputedSlice {
  results: Vector[];
  /** The rows in the order of ORDER BY within each partition, if that may not be their own. */
  order?: Int32Array;
}

/** The slice's partitions, while the history's notes hold each key's partition plus one. */
interface Partitions {
  keys: Int32Array;
  notes: Int32Array;
  /** Each reaches the rows from this time on, and at least its last `keptRows`. */
  fromMicros: Float64Array;
  keptRows: number;
}

/** To follow a key's chain costs as much as to read this many rows in order. */
const ROWS_PER_CHAIN = 32;

/** `keys` are the numbers of the slice's keys in the history. */
export function findReach(
  history: KeyedRows,
  keys: Int32Array,
  times: Float64Array,
  { micros, rows: keptRows }: Retention,
  arena: Arena,
): Reach {
  const notes = history.lendNotes();
  const [partitionOfNew, keyOf] = [arena.takeIntegers(keys.length), arena.takeIntegers(keys.length)];
  const fromMicros = arena.takeDoubles(keys.length);
  prefetchNotes(notes, keys);
  let partitionCount = 0;
  for (let row = 0; row < keys.length; row++) {
    const key = keys[row];
    if (notes[key] === 0) {
      keyOf[partitionCount] = key;
      fromMicros[partitionCount] = times[row] - micros;
      notes[key] = ++partitionCount;
    }
    partitionOfNew[row] = notes[key] - 1;
  }
  const partitions = { keys: keyOf.subarray(0, partitionCount), notes, fromMicros, keptRows };
  const first = keptRows > 0 ? 0 : history.skipBefore(times[0] - micros);
  const isScanned = history.rowCount - first <= ROWS_PER_CHAIN * partitionCount;
  const found = isScanned ? scanBack(history, partitions, first, arena) : walkBack(history, partitions, arena);
  clearNotes(partitions);
  return { partitionCount, partitionOfNew, ...found };
}

function prefetchNotes(notes: Int32Array, keys: Int32Array): void {
  let sum = 0;
  for (let row = 0; row < keys.length; row++) sum ^= notes[keys[row]];
  keepRead(sum);
}

function clearNotes({ keys, notes }: Partitions): void {
  for (let partition = 0; partition < keys.length; partition++) notes[keys[partition]] = 0;
}

/** The rows from `first` on that have one of the keys, from the last back. It tests bits, which fit the cache as the notes do not. */
function listRowsOfKeys(
  { keyOf, rowCount }: KeyedRows,
  { keys, notes }: Partitions,
  first: number,
  arena: Arena,
): Int32Array {
  const bits = arena.takeIntegers((notes.length >> 5) + 1).fill(0);
  for (let index = 0; index < keys.length; index++) bits[keys[index] >> 5] |= 1 << keys[index];
  const rows = arena.takeIntegers(rowCount - first);
  let count = 0;
  for (let row = rowCount - 1; row >= first; row--) {
    const key = keyOf[row];
    rows[count] = row;
    count += (bits[key >> 5] >> key) & 1;
  }
  return rows.subarray(0, count);
}

/** Finds the same rows as `walkBack`, by reading all from `first` on. */
function scanBack(history: KeyedRows, partitions: Partitions, first: number, arena: Arena): EarlierRows {
  const { keyOf, times: heldTimes } = history;
  const { notes, fromMicros, keptRows } = partitions;
  const rows = listRowsOfKeys(history, partitions, first, arena);
  const [partitionOfEarlier, times] = [arena.takeIntegers(rows.length), arena.takeDoubles(rows.length)];
  for (let index = 0; index < rows.length; index++) {
    partitionOfEarlier[index] = notes[keyOf[rows[index]]] - 1;
    times[index] = heldTimes[rows[index]];
  }
  const depths = arena.takeIntegers(keptRows > 0 ? partitions.keys.length : 0).fill(0);
  let count = 0;
  for (let index = 0; index < rows.length; index++) {
    const partition = partitionOfEarlier[index];
    if ((keptRows > 0 && depths[partition]++ < keptRows) || times[index] >= fromMicros[partition]) {
      rows[count] = rows[index];
      partitionOfEarlier[count] = partition;
      times[count++] = times[index];
    } else fromMicros[partition] = Number.POSITIVE_INFINITY;
  }
  return shorten({ rows, partitionOfEarlier, times }, count);
}

/** Follows all the chains one step at a time, with no branch on what it reads, so that their waits for memory overlap. */
function walkBack(history: KeyedRows, { keys, fromMicros, keptRows }: Partitions, arena: Arena): EarlierRows {
  history.linkBefore(history.rowCount);
  const { latest, earlier, times } = history;
  const heads = arena.takeIntegers(keys.length);
  for (let index = 0; index < keys.length; index++) heads[index] = latest[keys[index]];
  const partitions = arena.takeIntegers(heads.length);
  partitions.set(allRows(heads.length));
  let found: EarlierRows = {
    rows: arena.takeIntegers(0),
    partitionOfEarlier: arena.takeIntegers(0),
    times: arena.takeDoubles(0),
  };
  let count = 0;
  for (let depth = 0, headCount = heads.length; headCount > 0; depth++) {
    if (count + headCount > found.rows.length) found = enlarge(found, 2 * (count + headCount), arena);
    const { rows, partitionOfEarlier, times: foundTimes } = found;
    const isKept = Number(depth < keptRows);
    const first = count;
    for (let index = 0; index < headCount; index++)
      foundTimes[first + index] = times[heads[index] & ~(heads[index] >> 31)];
    for (let index = 0; index < headCount; index++) {
      const micros = foundTimes[first + index];
      rows[count] = heads[index];
      partitionOfEarlier[count] = partitions[index];
      foundTimes[count] = micros;
      count += (isKept | Number(micros >= fromMicros[partitions[index]])) & (~heads[index] >>> 31);
    }
    headCount = count - first;
    for (let index = 0; index < headCount; index++) {
      heads[index] = earlier[rows[first + index]];
      partitions[index] = partitionOfEarlier[first + index];
    }
  }
  return shorten(found, count);
}

function shorten({ rows, partitionOfEarlier, times }: EarlierRows, count: number): EarlierRows {
  return {
    rows: rows.subarray(0, count),
    partitionOfEarlier: partitionOfEarlier.subarray(0, count),
    times: times.subarray(0, count),
  };
}

function enlarge(found: EarlierRows, capacity: number, arena: Arena): EarlierRows {
  const [rows, partitionOfEarlier] = [arena.takeIntegers(capacity), arena.takeIntegers(capacity)];
  const times = arena.takeDoubles(capacity);
  rows.set(found.rows);
  partitionOfEarlier.set(found.partitionOfEarlier);
  times.set(found.times);
  return { rows, partitionOfEarlier, times };
}
