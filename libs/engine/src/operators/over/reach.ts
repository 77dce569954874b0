import type { Vector } from '@tidemark/formats';
import { allRows } from '@tidemark/formats';
import type { Retention } from '@tidemark/sql';
import type { KeyedRows } from '../../state/rows/keyed-rows.ts';
import { NO_ROW } from '../../state/rows/timed-rows.ts';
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

/** `keys` are the numbers of the slice's keys in the history. */
export function findReach(
  history: KeyedRows,
  keys: Int32Array,
  times: Float64Array,
  retention: Retention,
  arena: Arena,
): Reach {
  const { latest } = history;
  const partitionOfNew = arena.takeIntegers(keys.length);
  const [lastRows, keyOf] = [arena.takeIntegers(keys.length), arena.takeIntegers(keys.length)];
  const fromMicros = arena.takeDoubles(keys.length);
  // A loop without a branch brings the keys into the cache, since its waits for memory overlap.
  for (let row = 0; row < keys.length; row++) partitionOfNew[row] = latest[keys[row]];
  // For a moment, the head of a key's chain is lent to hold its partition, as a number below NO_ROW.
  let partitionCount = 0;
  for (let row = 0; row < keys.length; row++) {
    const key = keys[row];
    if (latest[key] >= NO_ROW) {
      lastRows[partitionCount] = latest[key];
      keyOf[partitionCount] = key;
      fromMicros[partitionCount] = times[row] - retention.micros;
      latest[key] = NO_ROW - ++partitionCount;
    }
    partitionOfNew[row] = NO_ROW - latest[key] - 1;
  }
  for (let partition = 0; partition < partitionCount; partition++) latest[keyOf[partition]] = lastRows[partition];
  const found = walkBack(history, lastRows.subarray(0, partitionCount), fromMicros, retention.rows, arena);
  return { partitionCount, partitionOfNew, ...found };
}

/** Follows all the chains one step at a time, with no branch on what it reads, so that their waits for memory overlap. */
function walkBack(
  { earlier, times }: KeyedRows,
  heads: Int32Array,
  fromMicros: Float64Array,
  keptRows: number,
  arena: Arena,
): EarlierRows {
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
  return {
    rows: found.rows.subarray(0, count),
    partitionOfEarlier: found.partitionOfEarlier.subarray(0, count),
    times: found.times.subarray(0, count),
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
