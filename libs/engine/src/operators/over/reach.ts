import type { Vector } from '@tidemark/formats';
import { withRoom } from '@tidemark/formats';
import type { Retention } from '@tidemark/sql';
import type { KeyedRows } from '../../state/rows/keyed-rows.ts';
import { NO_ROW } from '../../state/rows/timed-rows.ts';

/** The partitions that a slice has rows of, numbered from 0, and the earlier rows that their functions can read. */
export interface Reach {
  partitionCount: number;
  /** For each row of the slice. */
  partitionOfNew: Int32Array;
  /** Rows of the history. Those of one partition go from its last row back. */
  rows: Int32Array;
  partitionOfEarlier: Int32Array;
}

export interface ComputedSlice {
  results: Vector[];
  /** The rows in the order of ORDER BY within each partition, if that may not be their own. */
  order?: Int32Array;
}

/** `keys` are the numbers of the slice's keys in the history. */
export function findReach(history: KeyedRows, keys: Int32Array, times: Float64Array, retention: Retention): Reach {
  const numbers = history.borrowTallies();
  const partitionOfNew = new Int32Array(keys.length);
  const firstRows = new Int32Array(keys.length);
  let partitionCount = 0;
  for (let row = 0; row < keys.length; row++) {
    if (numbers[keys[row]] === 0) {
      firstRows[partitionCount] = row;
      numbers[keys[row]] = ++partitionCount;
    }
    partitionOfNew[row] = numbers[keys[row]] - 1;
  }
  const lastRows = new Int32Array(partitionCount);
  const fromMicros = new Float64Array(partitionCount);
  for (let partition = 0; partition < partitionCount; partition++) {
    const row = firstRows[partition];
    numbers[keys[row]] = 0;
    lastRows[partition] = history.latest[keys[row]];
    fromMicros[partition] = times[row] - retention.micros;
  }
  return { partitionCount, partitionOfNew, ...walkBack(history, lastRows, fromMicros, retention.rows) };
}

/** Follows all the chains one step at a time, so that their waits for memory overlap. */
function walkBack(
  { earlier, times }: KeyedRows,
  lastRows: Int32Array,
  fromMicros: Float64Array,
  keptRows: number,
): Pick<Reach, 'rows' | 'partitionOfEarlier'> {
  let rows = new Int32Array(2 * lastRows.length);
  let partitions = new Int32Array(rows.length);
  let count = 0;
  for (let partition = 0; partition < lastRows.length; partition++) {
    const row = lastRows[partition];
    if (row === NO_ROW || (keptRows === 0 && times[row] < fromMicros[partition])) continue;
    rows[count] = row;
    partitions[count++] = partition;
  }
  for (let depth = 1, first = 0; first < count; depth++) {
    const end = count;
    rows = withRoom(rows, 2 * end - first);
    partitions = withRoom(partitions, rows.length);
    for (; first < end; first++) {
      const row = earlier[rows[first]];
      if (row === NO_ROW || (depth >= keptRows && times[row] < fromMicros[partitions[first]])) continue;
      rows[count] = row;
      partitions[count++] = partitions[first];
    }
  }
  return { rows: rows.subarray(0, count), partitionOfEarlier: partitions.subarray(0, count) };
}
