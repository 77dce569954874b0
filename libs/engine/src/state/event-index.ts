import {
  allRows,
  canonical,
  type Frame,
  FrameBuilder,
  isFirstRows,
  type Storage,
  takeRows,
  type Vector,
} from '@tidemark/formats';
import { microsIn } from '../time/event-times.ts';
import { findStretches } from './fragment-index.ts';
import type { GroupIndex } from './group-index.ts';

/** A group for each event, so keys repeat. It is for a table that is only filled and then merged into another. */
export class EventIndex implements GroupIndex {
  private readonly keys: FrameBuilder;
  /** With a gap, the groups are fragments of sessions, and these are their times. */
  private readonly times = new FrameBuilder(['int64']);

  constructor(
    storages: readonly Storage[],
    private readonly gapMicros?: number,
  ) {
    this.keys = new FrameBuilder(storages);
  }

  get groupCount(): number {
    return this.keys.rowCount;
  }

  assign(given: readonly Vector[], rows: Int32Array): Int32Array {
    const { keys, times } = this;
    const first = keys.rowCount;
    keys.appendRows({ rowCount: rows.length, vectors: given.map(canonical) }, rows);
    if (this.gapMicros !== undefined) times.appendRows({ rowCount: rows.length, vectors: given.slice(-1) }, rows);
    return allRows(keys.rowCount).subarray(first);
  }

  append(): never {
    throw new TypeError('a table of single events was given groups');
  }

  readKeys(groups: Int32Array): Frame {
    const keys = this.pick(this.keys, groups);
    if (this.gapMicros === undefined) return keys;
    const micros = microsIn(this.pick(this.times, groups).vectors[0], groups.length);
    return { rowCount: groups.length, vectors: [...keys.vectors, findStretches(micros, this.gapMicros)] };
  }

  readStates(groups: Int32Array): Frame[] {
    if (this.gapMicros === undefined) return [];
    const times = this.pick(this.times, groups);
    return [times, times];
  }

  findMissing(): never {
    throw new TypeError('a table of single events was searched');
  }

  drop(): void {}

  private pick({ rowCount, vectors }: Frame, groups: Int32Array): Frame {
    const all = { rowCount, vectors };
    return groups.length === rowCount && isFirstRows(groups) ? all : takeRows(all, groups);
  }
}
