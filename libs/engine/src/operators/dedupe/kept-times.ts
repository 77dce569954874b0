// The value of a dedupe entry is the time of the event that was kept, as a double.

import type { Entries } from '../../state/keys/entries.ts';

const MAX_SAMPLES = 128;
const double = new Float64Array(1);
const halves = new Int32Array(double.buffer);

export function readTime(words: Int32Array, valueAt: number): number {
  halves[0] = words[valueAt + 1];
  halves[1] = words[valueAt + 2];
  return double[0];
}

/** The times of a segment's entries. */
export interface KeptTimes {
  latestMicros: number;
  /** Of every entry whose number is a multiple of `stride`. */
  samples: number[];
  stride: number;
  untilSample: number;
}

export function createKeptTimes(): KeptTimes {
  return { latestMicros: Number.NEGATIVE_INFINITY, samples: [], stride: 1, untilSample: 1 };
}

export function noteTimes(times: KeptTimes, { words, view, valueStarts }: Entries, from: number, to: number): void {
  let { latestMicros } = times;
  for (let index = from; index < to; index++) {
    const micros = view.getFloat64(4 * valueStarts[index] + 4, true);
    if (micros > latestMicros) latestMicros = micros;
  }
  times.latestMicros = latestMicros;
  let sampled = from + times.untilSample - 1;
  for (; sampled < to; sampled += times.stride) {
    if (times.samples.push(readTime(words, valueStarts[sampled])) <= MAX_SAMPLES) continue;
    times.samples = times.samples.filter((_, index) => index % 2 === 0);
    times.stride *= 2;
  }
  times.untilSample = sampled - to + 1;
}

/** About the share of the times for which this holds. */
export function estimateShare({ samples }: KeptTimes, holds: (micros: number) => boolean): number {
  return samples.filter(holds).length / Math.max(1, samples.length);
}
