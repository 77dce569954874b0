import type { Vector } from '@tidemark/formats';
import { allRows } from '@tidemark/formats';
import type { FrameBound, TieBreaker } from '@tidemark/sql';
import { compareValues } from '../../state/rows/row-keys.ts';
import type { TimedRows } from '../../state/rows/timed-rows.ts';
import type { Reach } from './reach.ts';

/** Orders rows of one time by the further terms of ORDER BY. */
function compareTies(ties: readonly TieBreaker[], vectors: readonly Vector[], a: number, b: number): number {
  for (const { column, isDescending, hasNullsFirst } of ties) {
    const vector = vectors[column];
    const nulls = vector.nulls[a] - vector.nulls[b];
    if (nulls !== 0) return hasNullsFirst ? -nulls : nulls;
    const difference = vector.nulls[a] === 0 ? compareValues(vector, a, vector, b) : 0;
    if (difference !== 0) return isDescending ? -difference : difference;
  }
  return 0;
}

/**
 * A slice and the earlier rows that it reaches, laid out partition by partition in the order of ORDER BY. A row's source is
 * its index in the reach's rows, or for a row of the slice, the number of those plus its own.
 */
export class Lineup {
  /** By place. */
  readonly sources: Int32Array;
  readonly times: Float64Array;
  /** Each partition's first place, and last the number of places. */
  readonly starts: Int32Array;
  /** The place of each partition's first row in the slice. */
  readonly firstNew: Int32Array;
  readonly earlierCount: number;
  /** Whether the further terms of ORDER BY have changed the order of any rows. */
  isReordered = false;

  constructor(
    private readonly slice: TimedRows,
    earlierTimes: Float64Array,
    { partitionCount, partitionOfNew, rows, partitionOfEarlier }: Reach,
    private readonly ties: readonly TieBreaker[],
  ) {
    const earlierCount = rows.length;
    const starts = new Int32Array(partitionCount + 1);
    const cursors = new Int32Array(partitionCount);
    for (let index = 0; index < earlierCount; index++) cursors[partitionOfEarlier[index]]++;
    for (let row = 0; row < partitionOfNew.length; row++) starts[partitionOfNew[row] + 1]++;
    for (let partition = 0; partition < partitionCount; partition++) {
      cursors[partition] += starts[partition];
      starts[partition + 1] += cursors[partition];
    }
    const firstNew = cursors.slice();
    const sources = new Int32Array(starts[partitionCount]);
    const times = new Float64Array(sources.length);
    for (let index = 0; index < earlierCount; index++) {
      const place = --cursors[partitionOfEarlier[index]];
      sources[place] = index;
      times[place] = earlierTimes[rows[index]];
    }
    cursors.set(firstNew);
    for (let row = 0; row < partitionOfNew.length; row++) {
      const place = cursors[partitionOfNew[row]]++;
      sources[place] = earlierCount + row;
      times[place] = slice.times[row];
    }
    this.sources = sources;
    this.times = times;
    this.starts = starts;
    this.firstNew = firstNew;
    this.earlierCount = earlierCount;
    if (ties.length > 0) this.settleTies();
  }

  /** The slice's rows in the order of their places. Each has a frame. */
  listNewRows(): Int32Array {
    const { sources, earlierCount } = this;
    const rows = new Int32Array(sources.length - earlierCount);
    for (let place = 0, at = 0; place < sources.length; place++)
      if (sources[place] >= earlierCount) rows[at++] = sources[place] - earlierCount;
    return rows;
  }

  /** The slice's rows in the order of time, and those of one partition in the order of ORDER BY. */
  listOrder(partitionOfNew: Int32Array): Int32Array {
    const cursors = this.firstNew.slice();
    return allRows(partitionOfNew.length).map(
      (row) => this.sources[cursors[partitionOfNew[row]]++] - this.earlierCount,
    );
  }

  /** For each frame, its first place or the one after the last. These never fall. */
  findEdges(bound: FrameBound, edge: 'start' | 'end'): Int32Array {
    const { starts, firstNew } = this;
    const edges = new Int32Array(this.sources.length - this.earlierCount);
    const past = edge === 'end' ? 1 : 0;
    for (let partition = 0, at = 0; partition < firstNew.length; partition++) {
      const start = starts[partition];
      const end = starts[partition + 1];
      const first = firstNew[partition];
      let found = bound.unit === 'seed' ? Math.max(start, first - 1) : start;
      for (let place = first; place < end; place++) {
        if (bound.unit === 'rows') found = Math.max(start, place - bound.count + past);
        else if (bound.unit === 'micros') {
          const micros = this.times[place] - bound.count + past;
          while (found < end && this.times[found] < micros) found++;
        } else if (bound.unit === 'peers') found = this.findPeerEdge(place, Math.max(found, first), end, past);
        edges[at++] = found;
      }
    }
    return edges;
  }

  /** `found` is the edge for the place before. */
  private findPeerEdge(place: number, found: number, end: number, past: number): number {
    if (past === 0) return this.arePeers(found, place) ? found : place;
    if (found > place) return found;
    let next = place + 1;
    while (next < end && this.arePeers(place, next)) next++;
    return next;
  }

  private arePeers(a: number, b: number): boolean {
    return this.times[a] === this.times[b] && this.compare(this.sources[a], this.sources[b]) === 0;
  }

  private compare(a: number, b: number): number {
    return compareTies(this.ties, this.slice.frame.vectors, a - this.earlierCount, b - this.earlierCount);
  }

  /** All the rows of one time are in one slice, so earlier rows have no ties with new ones. */
  private settleTies(): void {
    const { sources, times, starts, firstNew } = this;
    for (let partition = 0; partition < firstNew.length; partition++)
      for (let first = firstNew[partition], end = first; first < starts[partition + 1]; first = end) {
        let isSorted = true;
        for (end = first + 1; end < starts[partition + 1] && times[end] === times[first]; end++)
          isSorted &&= this.compare(sources[end - 1], sources[end]) <= 0;
        if (isSorted) continue;
        sources.subarray(first, end).sort((a, b) => this.compare(a, b) || a - b);
        this.isReordered = true;
      }
  }
}
