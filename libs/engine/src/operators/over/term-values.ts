import type { Storage, Vector } from '@tidemark/formats';
import { allRows, int64AsNumber, storeInt64, TWO_TO_32, VectorBuilder } from '@tidemark/formats';
import { UNREAD } from '../../rows/expanded-rows.ts';
import { hasNulls } from '../../state/rows/row-keys.ts';
import type { Lineup } from './lineup.ts';

/** A column's earlier values, in the order of the reach's rows, and its values in the slice. Either may be absent. */
export interface SplitColumn {
  earlier?: Vector;
  added?: Vector;
}

/** One beyond 2^53 gives a number that is beyond it too. */
function readWideInteger(words: Int32Array, row: number): number {
  const sign = words[row * 4 + 1] >> 31;
  const fits = words[row * 4 + 2] === sign && words[row * 4 + 3] === sign;
  return fits ? words[row * 4 + 1] * TWO_TO_32 + (words[row * 4] >>> 0) : Number.POSITIVE_INFINITY;
}

/** Each part of the column, with the places of its rows. */
function listParts(
  { earlier, added }: SplitColumn,
  { places, earlierCount }: Lineup,
): [Vector | undefined, Int32Array][] {
  return [
    [earlier, places.subarray(0, earlierCount)],
    [added, places.subarray(earlierCount)],
  ];
}

/** Clears the places at which the column is NULL. */
export function skipNulls(isPresent: Uint8Array, lineup: Lineup, column: SplitColumn): void {
  for (const [vector, places] of listParts(column, lineup)) {
    if (!vector || !hasNulls(vector, places.length)) continue;
    for (let row = 0; row < places.length; row++) isPresent[places[row]] &= vector.nulls[row] ^ 1;
  }
}

/** Clears the places at which the column is not true. */
export function skipFalse(isPresent: Uint8Array, lineup: Lineup, column: SplitColumn): void {
  skipNulls(isPresent, lineup, column);
  for (const [vector, places] of listParts(column, lineup))
    if (vector) for (let row = 0; row < places.length; row++) isPresent[places[row]] &= vector.words[row * 2];
}

/** Returns the sum of their magnitudes. */
function placeNumbers(
  vector: Vector | undefined,
  places: Int32Array,
  isPresent: Uint8Array,
  numbers: Float64Array,
): number {
  const { storage, words, doubles } = vector ?? UNREAD;
  const [isAbsent, isDouble, isWide] = [!vector, storage === 'float64', storage === 'int128'];
  let magnitude = 0;
  for (let row = 0; row < places.length; row++) {
    const place = places[row];
    let number = isPresent[place];
    if (number !== 0 && !isAbsent)
      number = isDouble ? doubles[row] : isWide ? readWideInteger(words, row) : int64AsNumber(words, row);
    numbers[place] = number;
    magnitude += Math.abs(number);
  }
  return magnitude;
}

/** Whether no sum within a partition can reach the limit. NaN reaches it. */
function staysBelow(numbers: Float64Array, { starts }: Lineup, limit: number): boolean {
  for (let partition = 0; partition < starts.length - 1; partition++) {
    let magnitude = 0;
    for (let place = starts[partition]; place < starts[partition + 1]; place++) magnitude += Math.abs(numbers[place]);
    if (!(magnitude < limit)) return false;
  }
  return true;
}

/** By place: 0 where it is not present, and 1 where the column is absent. Undefined if their sums might be wrong. */
export function readNumbers(isPresent: Uint8Array, lineup: Lineup, column: SplitColumn): Float64Array | undefined {
  const numbers = lineup.arena.takeDoubles(isPresent.length);
  let magnitude = 0;
  for (const [vector, places] of listParts(column, lineup))
    magnitude += placeNumbers(vector, places, isPresent, numbers);
  const limit = column.added?.storage === 'float64' ? Number.MAX_VALUE : Number.MAX_SAFE_INTEGER;
  return magnitude < limit || staysBelow(numbers, lineup, limit) ? numbers : undefined;
}

/** One vector whose rows are the lineup's sources. More can be appended to it. */
export function joinSources(storage: Storage, column: SplitColumn, lineup: Lineup): VectorBuilder {
  const joined = new VectorBuilder(storage, lineup.sources.length + 1);
  for (const [vector, places] of listParts(column, lineup))
    if (vector) joined.appendRows(vector, allRows(places.length));
  return joined;
}

/** Puts the number for each frame in its row, or NULL where its count is 0. */
export function writeNumbers(
  storage: Storage,
  rows: Int32Array,
  numbers: Float64Array | Int32Array,
  counts?: Int32Array,
): Vector {
  const vector = new VectorBuilder(storage, rows.length);
  const { nulls, words, doubles } = vector;
  const [isDouble, width] = [storage === 'float64', storage === 'int128' ? 4 : 2];
  for (let frame = 0; frame < rows.length; frame++) {
    const row = rows[frame];
    const number = numbers[frame];
    if (counts !== undefined && counts[frame] === 0) nulls[row] = 1;
    else if (isDouble) doubles[row] = number;
    else if (number >>> 0 === number) words[row * width] = number;
    else {
      storeInt64(words, row * width, number);
      if (width === 4 && number < 0) words[row * 4 + 2] = words[row * 4 + 3] = -1;
    }
  }
  return vector;
}
