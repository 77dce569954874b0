import type { Vector } from '@tidemark/formats';
import { takeVector } from '@tidemark/formats';
import { takeTimes } from './state/rows/timed-rows.ts';

/** Lines of an entry that came in a request of their own. */
export interface RequestSpan {
  lines: LineRange;
  /** Stands for its Idempotency-Key and its body, so it is the same when the request is sent again. */
  id?: string;
  /** Of a dead letter that is read again: where its first line first stood. */
  replayOf?: { origin: string; line: number };
}

/** Lines `from` up to, but not including, `to`. */
export type LineRange = readonly [from: number, to: number];

export function requestAt(requests: readonly RequestSpan[] | undefined, line: number): RequestSpan | undefined {
  let [low, high] = [0, (requests?.length ?? 0) - 1];
  while (requests && low <= high) {
    const middle = (low + high) >> 1;
    const [from, to] = requests[middle].lines;
    if (line < from) high = middle - 1;
    else if (line >= to) low = middle + 1;
    else return requests[middle];
  }
  return undefined;
}

export interface Provenance {
  /** A partition, and a channel of inputs in it. */
  channel: string;
  input: number;
  /** Each row's line in that input, or for a made row the time of its release. */
  lines: Float64Array;
  /** The requests among those lines that could be sent again, and would then have another input's number. */
  requests?: RequestSpan[];
  /** Of an unbounded join's rows, in place of `input` and `lines`. */
  joined?: { places: Vector; coverage: Coverage };
}

/** The last place in each channel, by the channel's hash. */
export type Coverage = Record<string, readonly [input: number, line: number]>;

export function takeProvenance(provenance: Provenance, rows: Int32Array): Provenance {
  const { lines, joined } = provenance;
  return {
    ...provenance,
    lines: takeTimes(lines, rows),
    joined: joined && { ...joined, places: takeVector(joined.places, rows) },
  };
}
