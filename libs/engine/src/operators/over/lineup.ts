import type { Vector } from '@tidemark/formats';
import type { FrameBound, TieBreaker } from '@tidemark/sql';
import { compareValues } from '../../state/rows/row-keys.ts';
import type { TimedRows } from '../../state/rows/timed-rows.ts';
import type { Arena } from './arena.ts';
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
  /** By source. */
  readonly places: Int32Array;
  /** The slice's rows in the order of their places. Each has a frame. */
  readonly newRows: Int32Array;
  /** Each partition's first place, and last the number of places. */
  readonly starts: Int32Array;
  /** The place of each partition's first row in the slice. */
  readonly firstNew: Int32Array;
  readonly earlierCount: number;
  /** Whether the further terms of ORDER BY have changed the order of any rows. */
  isReordered = false;

  constructor(
    private readonly slice: TimedRows,
    private readonly reach: Reach,
    private readonly ties: readonly TieBreaker[],
    readonly arena: Arena,
  ) {
    this.earlierCount = reach.rows.length;
    const count = this.earlierCount + slice.times.length;
    this.sources = arena.takeIntegers(count);
    this.places = arena.takeIntegers(count);
    this.times = arena.takeDoubles(count);
    this.newRows = arena.takeIntegers(slice.times.length);
    this.starts = arena.takeIntegers(reach.partitionCount + 1).fill(0);
    this.firstNew = arena.takeIntegers(reach.partitionCount).fill(0);
    this.measurePartitions();
    this.placeRows();
    if (ties.length > 0) this.settleTies();
    this.listNewRows();
  }

  /** The slice's rows in the order of time, and those of one partition in the order of ORDER BY. */
  listOrder(): Int32Array {
    const { partitionOfNew } = this.reach;
    const cursors = this.firstNew.slice();
    return partitionOfNew.map((partition) => this.sources[cursors[partition]++] - this.earlierCount);
  }

  /** For each frame, its first place or the one after its last. These never fall. */
  findEdges(bound: FrameBound, edge: 'start' | 'end'): Int32Array {
    const { starts, firstNew, newRows, places, earlierCount, times } = this;
    const { partitionOfNew } = this.reach;
    const { unit } = bound;
    const past = edge === 'end' ? 1 : 0;
    const back = 'count' in bound ? bound.count - past : 0;
    const edges = this.arena.takeIntegers(newRows.length);
    for (let frame = 0, found = 0; frame < edges.length; frame++) {
      const partition = partitionOfNew[newRows[frame]];
      const place = places[earlierCount + newRows[frame]];
      const start = starts[partition];
      if (unit === 'rows') found = Math.max(start, place - back);
      else if (unit === 'seed') found = Math.max(start, firstNew[partition] - 1);
      else if (unit === 'first') found = start;
      else if (unit === 'peers')
        found = this.findPeerEdge(place, Math.max(found, firstNew[partition]), starts[partition + 1], past);
      else {
        const micros = times[place] - back;
        for (found = Math.max(found, start); found < starts[partition + 1] && times[found] < micros; ) found++;
      }
      edges[frame] = found;
    }
    return edges;
  }

  private measurePartitions(): void {
    const { starts, firstNew } = this;
    const { partitionOfEarlier, partitionOfNew } = this.reach;
    for (let index = 0; index < partitionOfEarlier.length; index++) firstNew[partitionOfEarlier[index]]++;
    for (let row = 0; row < partitionOfNew.length; row++) starts[partitionOfNew[row] + 1]++;
    for (let partition = 0; partition < firstNew.length; partition++) {
      firstNew[partition] += starts[partition];
      starts[partition + 1] += firstNew[partition];
    }
  }

  private placeRows(): void {
    const { sources, places, times, firstNew, earlierCount } = this;
    const { partitionOfEarlier, partitionOfNew, times: earlierTimes } = this.reach;
    const newTimes = this.slice.times;
    const cursors = this.arena.takeIntegers(firstNew.length);
    cursors.set(firstNew);
    for (let source = 0; source < earlierCount; source++) {
      const place = --cursors[partitionOfEarlier[source]];
      places[source] = place;
      sources[place] = source;
      times[place] = earlierTimes[source];
    }
    cursors.set(firstNew);
    for (let row = 0; row < newTimes.length; row++) {
      const place = cursors[partitionOfNew[row]]++;
      places[earlierCount + row] = place;
      sources[place] = earlierCount + row;
      times[place] = newTimes[row];
    }
  }

  private listNewRows(): void {
    const { sources, newRows, earlierCount } = this;
    // The last place is a new row's, so nothing is written past the end.
    for (let place = 0, at = 0; place < sources.length; place++) {
      newRows[at] = sources[place] - earlierCount;
      at += ~newRows[at] >>> 31;
    }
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
        for (let place = first; place < end; place++) this.places[sources[place]] = place;
        this.isReordered = true;
      }
  }
}
