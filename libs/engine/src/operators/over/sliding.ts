// Functions over frames whose edges never fall. Each takes constant time for a row, however long its frame.

import { asBuffer } from '@tidemark/formats';
import { NO_ROW } from '../../state/rows/timed-rows.ts';
import type { Arena } from './arena.ts';

/** Frame i has the places from `starts[i]` up to, but not including, `ends[i]`. It is empty if they cross. */
export interface Frames {
  starts: Int32Array;
  ends: Int32Array;
}

/** Nothing is ever subtracted, so a frame's sum has no trace of the rounding of values that have left. */
export function slideSums(values: Float64Array, { starts, ends }: Frames, arena: Arena): Float64Array {
  const sums = arena.takeDoubles(starts.length).fill(0);
  /** Before `middle`, the sum from each place up to there. */
  const fronts = arena.takeDoubles(values.length);
  for (let frame = 0, middle = 0, added = 0, back = 0; frame < starts.length; frame++) {
    const start = starts[frame];
    const end = ends[frame];
    if (start >= end) continue;
    if (start >= middle) {
      for (let place = end - 1, sum = 0; place >= start; place--) {
        sum += values[place];
        fronts[place] = sum;
      }
      middle = added = end;
      back = 0;
    }
    while (added < end) back += values[added++];
    sums[frame] = fronts[start] + back;
  }
  return sums;
}

/** How many places of each frame are present. */
export function slideCounts(isPresent: Uint8Array, { starts, ends }: Frames, arena: Arena): Int32Array {
  const counts = arena.takeIntegers(starts.length);
  if (!asBuffer(isPresent).includes(0)) {
    for (let frame = 0; frame < counts.length; frame++) counts[frame] = Math.max(0, ends[frame] - starts[frame]);
    return counts;
  }
  const before = countBefore(isPresent, arena);
  for (let frame = 0; frame < counts.length; frame++)
    counts[frame] = Math.max(0, before[ends[frame]] - before[starts[frame]]);
  return counts;
}

function countBefore(isPresent: Uint8Array, arena: Arena): Int32Array {
  const before = arena.takeIntegers(isPresent.length + 1);
  before[0] = 0;
  for (let place = 0, count = 0; place < isPresent.length; place++) {
    count += isPresent[place];
    before[place + 1] = count;
  }
  return before;
}

/** The present place of each frame that no other beats, or NO_ROW. `beats` is given a later place and an earlier one. */
export function slideBest(
  isPresent: Uint8Array,
  { starts, ends }: Frames,
  beats: (later: number, earlier: number) => boolean,
  arena: Arena,
): Int32Array {
  const best = arena.takeIntegers(starts.length);
  /** The places that may yet be the best, from `head` up to `tail`. */
  const queue = arena.takeIntegers(isPresent.length);
  for (let frame = 0, head = 0, tail = 0, place = 0; frame < starts.length; frame++) {
    while (head < tail && queue[head] < starts[frame]) head++;
    for (place = Math.max(place, starts[frame]); place < ends[frame]; place++) {
      if (isPresent[place] === 0) continue;
      while (head < tail && beats(place, queue[tail - 1])) tail--;
      queue[tail++] = place;
    }
    best[frame] = head < tail ? queue[head] : NO_ROW;
  }
  return best;
}
