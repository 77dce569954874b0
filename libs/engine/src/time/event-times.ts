import type { Vector } from '@tidemark/formats';
import { findBounds, findRange, groupRows, int64AsNumber, storeInt64, VectorBuilder } from '@tidemark/formats';
import type { WindowPlan } from '@tidemark/sql';
import type { Stretch } from './panes.ts';
import { findOpening, windowEndOf, windowStartOf } from './windows.ts';

export function microsIn({ words }: Vector, rowCount: number): Float64Array {
  const micros = new Float64Array(rowCount);
  for (let row = 0; row < rowCount; row++) micros[row] = int64AsNumber(words, row);
  return micros;
}

const UNPLACED = -1;
/** A frame's rows usually lie in a few panes, mixed. So the first stretches get a pass each, and later ones only their run. */
const MAX_PASSES = 4;

function markWithin(
  { fromMicros, toMicros }: Stretch,
  index: number,
  { micros, rows, indexOfRow }: { micros: Float64Array; rows: Int32Array; indexOfRow: Int32Array },
  from: number,
  isWholePass: boolean,
): void {
  for (let at = from; at < rows.length; at++) {
    const time = micros[rows[at]];
    if (time >= fromMicros && time < toMicros) indexOfRow[at] = index;
    else if (!isWholePass) return;
  }
}

/** The times of one frame's rows. */
export class EventTimes {
  /** Most frames lie in one pane and have nothing late, and then the bounds are all that is needed. */
  private constructor(
    private readonly min: number,
    private readonly max: number,
    private values: Float64Array | (() => Float64Array),
  ) {}

  static from(micros: Float64Array): EventTimes {
    const { least, greatest } = findRange(micros);
    return new EventTimes(least, greatest, micros);
  }

  static of(vector: Vector, rowCount: number): EventTimes {
    const { least, greatest } = findBounds(vector.words, rowCount);
    return new EventTimes(least, greatest, () => microsIn(vector, rowCount));
  }

  get micros(): Float64Array {
    if (typeof this.values === 'function') this.values = this.values();
    return this.values;
  }

  take(rows: Int32Array): EventTimes {
    const { micros } = this;
    const taken = new Float64Array(rows.length);
    for (let index = 0; index < rows.length; index++) taken[index] = micros[rows[index]];
    return EventTimes.from(taken);
  }

  splitAt(earliestMicros: number, rows: Int32Array): { onTime: Int32Array; late: number[] } {
    const late: number[] = [];
    if (this.min >= earliestMicros) return { onTime: rows, late };
    const { micros } = this;
    const onTime = new Int32Array(rows.length);
    for (let index = 0; index < rows.length; index++) {
      if (micros[rows[index]] < earliestMicros) late.push(rows[index]);
      else onTime[index - late.length] = rows[index];
    }
    return { onTime: onTime.subarray(0, rows.length - late.length), late };
  }

  /** The rows of each pane, in their order. */
  byPane(stretchAt: (micros: number) => Stretch, rows: Int32Array): Map<number, Int32Array> {
    const earliest = stretchAt(this.min);
    if (this.max < earliest.toMicros) return new Map([[earliest.pane, rows]]);
    const { micros } = this;
    const indexes = new Map<number, number>();
    const indexOfRow = new Int32Array(rows.length).fill(UNPLACED);
    for (let at = 0, passes = 0; at >= 0 && at < rows.length; at = indexOfRow.indexOf(UNPLACED, at + 1)) {
      const stretch = stretchAt(micros[rows[at]]);
      const index = indexes.get(stretch.pane) ?? indexes.size;
      indexes.set(stretch.pane, index);
      indexOfRow[at] = index;
      markWithin(stretch, index, { micros, rows, indexOfRow }, at, passes++ < MAX_PASSES);
    }
    const panes = groupRows(rows, indexOfRow, indexes.size);
    return new Map([...indexes].map(([name, index]) => [name, panes[index]]));
  }

  /** The start and the end of each row's last window. */
  windowVectors(window: WindowPlan): Vector[] {
    const { micros } = this;
    const [starts, ends] = [0, 1].map(() => new VectorBuilder('int64', micros.length));
    for (let row = 0, start = 0, end = 0; row < micros.length; row++) {
      const time = micros[row];
      if (time < start || time >= end || window.type !== 'tumble') {
        start = windowStartOf(window, time);
        end = windowEndOf(window, start);
      }
      storeInt64(starts.words, row * 2, findOpening(window, start));
      storeInt64(ends.words, row * 2, end);
    }
    starts.length = ends.length = micros.length;
    return [starts, ends];
  }
}
