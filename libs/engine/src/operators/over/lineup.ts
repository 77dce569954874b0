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
  /** The place and the partition of each of `newRows`. */
  private readonly newPlaces: Int32Array;
  private readonly newPartitions: Int32Array;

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
    this.newPlaces = arena.takeIntegers(slice.times.length);
    this.newPartitions = arena.takeIntegers(slice.times.length);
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
    const past = edge === 'end' ? 1 : 0;
    const edges = this.arena.takeIntegers(this.newRows.length);
    if (bound.unit === 'rows') this.stepBackRows(bound.count - past, edges);
    else if (bound.unit === 'micros') this.stepBackMicros(bound.count - past, edges);
    else if (bound.unit === 'first') this.stepBackRows(this.sources.length, edges);
    else if (bound.unit === 'seed') this.findSeeds(edges);
    else if (edge === 'start') this.findFirstPeers(edges);
    else this.findLastPeers(edges);
    return edges;
  }

  private stepBackRows(count: number, edges: Int32Array): void {
    const { starts, newPlaces, newPartitions } = this;
    for (let frame = 0; frame < edges.length; frame++)
      edges[frame] = Math.max(starts[newPartitions[frame]], newPlaces[frame] - count);
  }

  private stepBackMicros(count: number, edges: Int32Array): void {
    const { starts, newPlaces, newPartitions, times } = this;
    for (let frame = 0, found = 0; frame < edges.length; frame++) {
      const partition = newPartitions[frame];
      const micros = times[newPlaces[frame]] - count;
      found = Math.max(found, starts[partition]);
      while (found < starts[partition + 1] && times[found] < micros) found++;
      edges[frame] = found;
    }
  }

  private findSeeds(edges: Int32Array): void {
    const { starts, firstNew, newPartitions } = this;
    for (let frame = 0; frame < edges.length; frame++)
      edges[frame] = Math.max(starts[newPartitions[frame]], firstNew[newPartitions[frame]] - 1);
  }

  private findFirstPeers(edges: Int32Array): void {
    const { newPlaces } = this;
    for (let frame = 0; frame < edges.length; frame++)
      edges[frame] = frame > 0 && this.isPeerOfNext(frame - 1) ? edges[frame - 1] : newPlaces[frame];
  }

  private findLastPeers(edges: Int32Array): void {
    const { newPlaces } = this;
    for (let frame = edges.length - 1; frame >= 0; frame--)
      edges[frame] = frame < edges.length - 1 && this.isPeerOfNext(frame) ? edges[frame + 1] : newPlaces[frame] + 1;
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
    const { sources, newRows, newPlaces, newPartitions, earlierCount } = this;
    const { partitionOfNew } = this.reach;
    // The last place is a new row's, so nothing is written past the end.
    for (let place = 0, at = 0; place < sources.length; place++) {
      newPlaces[at] = place;
      at += (earlierCount - 1 - sources[place]) >>> 31;
    }
    for (let frame = 0; frame < newRows.length; frame++) {
      const row = sources[newPlaces[frame]] - earlierCount;
      newRows[frame] = row;
      newPartitions[frame] = partitionOfNew[row];
    }
  }

  private isPeerOfNext(frame: number): boolean {
    const { newPartitions, newPlaces, times, sources } = this;
    if (newPartitions[frame] !== newPartitions[frame + 1]) return false;
    const place = newPlaces[frame];
    return times[place] === times[place + 1] && this.compare(sources[place], sources[place + 1]) === 0;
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
