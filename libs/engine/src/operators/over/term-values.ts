import type { Vector } from '@tidemark/formats';
import { allRows, int64AsNumber, storeInt64, TWO_TO_32, VectorBuilder } from '@tidemark/formats';
import type { Lineup } from './lineup.ts';

/** A column's earlier values, in the order of the reach's rows, and its values in the slice. Either may be absent. */
export interface SplitColumn {
  earlier?: Vector;
  added?: Vector;
}

/** An integer beyond 2^53 gives a number that is beyond it too. */
function readNumber({ storage, words, doubles }: Vector, row: number): number {
  if (storage === 'float64') return doubles[row];
  if (storage === 'int64') return int64AsNumber(words, row);
  const sign = words[row * 4 + 1] >> 31;
  const fits = words[row * 4 + 2] === sign && words[row * 4 + 3] === sign;
  return fits ? words[row * 4 + 1] * TWO_TO_32 + (words[row * 4] >>> 0) : Number.POSITIVE_INFINITY;
}

/** Clears the places at which the column is NULL, or with `'true'` at which it is anything else. */
export function requireValues(
  isPresent: Uint8Array,
  { sources, earlierCount }: Lineup,
  { earlier, added }: SplitColumn,
  needs: 'any' | 'true',
): void {
  for (let place = 0; place < sources.length; place++) {
    const isNew = sources[place] >= earlierCount;
    const vector = isNew ? added : earlier;
    const row = isNew ? sources[place] - earlierCount : sources[place];
    if (vector && (vector.nulls[row] !== 0 || (needs === 'true' && vector.words[row * 2] === 0))) isPresent[place] = 0;
  }
}

/** By place: 0 where it is not present, and 1 where the column is absent. */
export function readNumbers(
  isPresent: Uint8Array,
  { sources, earlierCount }: Lineup,
  { earlier, added }: SplitColumn,
): Float64Array {
  const numbers = new Float64Array(sources.length);
  for (let place = 0; place < sources.length; place++) {
    if (isPresent[place] === 0) continue;
    const isNew = sources[place] >= earlierCount;
    const vector = isNew ? added : earlier;
    numbers[place] = vector ? readNumber(vector, isNew ? sources[place] - earlierCount : sources[place]) : 1;
  }
  return numbers;
}

/** Whether no sum within a partition can pass the limit. NaN passes it. */
export function staysBelow(numbers: Float64Array, { starts }: Lineup, limit: number): boolean {
  for (let partition = 0; partition < starts.length - 1; partition++) {
    let total = 0;
    for (let place = starts[partition]; place < starts[partition + 1]; place++) total += Math.abs(numbers[place]);
    if (!(total < limit)) return false;
  }
  return true;
}

/** One vector whose rows are the lineup's sources. More can be appended to it. */
export function joinSources(earlier: Vector, added: Vector, { sources, earlierCount }: Lineup): VectorBuilder {
  const joined = new VectorBuilder(added.storage, sources.length + 1);
  joined.appendRows(earlier, allRows(earlierCount));
  joined.appendRows(added, allRows(sources.length - earlierCount));
  return joined;
}

/** Puts the number for each frame in its row, or NULL where its count is 0. */
export function writeNumbers(
  storage: Vector['storage'],
  rows: Int32Array,
  numbers: Float64Array,
  counts?: Float64Array,
): Vector {
  const vector = new VectorBuilder(storage, rows.length);
  const { nulls, words, doubles } = vector;
  const width = storage === 'int128' ? 4 : 2;
  for (let frame = 0; frame < rows.length; frame++) {
    const row = rows[frame];
    if (counts && counts[frame] === 0) nulls[row] = 1;
    else if (storage === 'float64') doubles[row] = numbers[frame];
    else {
      storeInt64(words, row * width, numbers[frame]);
      if (width === 4 && numbers[frame] < 0) words[row * 4 + 2] = words[row * 4 + 3] = -1;
    }
  }
  return vector;
}
