import { type GroupedQuery, GroupTable, type PartialGroups } from '@tidemark/engine';
import { allRows, frameSizeBytes, withRoom } from '@tidemark/formats';
import type { PaneState } from './store.ts';

/** A pane is measured again once its version has grown by this factor, so that the commits between pay for it. */
const REMEASURE_GROWTH = 1.1;

export function measurePartials(partials: readonly PartialGroups[]): number {
  return partials.flatMap(({ frames }) => frames).reduce((size, frame) => size + frameSizeBytes(frame), 0);
}

/** One pane's groups in memory, and which of them have changed. */
export class Pane {
  version = 0;
  /** The groups with events that no publication has covered, and by its number whether a group is among them. */
  private changed: number[] | 'all' = 'all';
  private isListed = new Uint8Array(0);
  private measured?: { version: number; sizeBytes: number };

  /** A pane read from a checkpoint stays partials until it is used, since its query may be gone or about to be reset. */
  constructor(protected content: GroupTable | PartialGroups[]) {}

  get isChanged(): boolean {
    return this.changed === 'all' || this.changed.length > 0;
  }

  table(query: GroupedQuery): GroupTable {
    if (this.content instanceof GroupTable) return this.content;
    const table = new GroupTable(query);
    for (const partial of this.content) table.absorb(partial);
    this.content = table;
    return table;
  }

  absorb(query: GroupedQuery, partial: PartialGroups): void {
    const table = this.table(query);
    const groups = table.absorb(partial);
    if (this.changed === 'all') return;
    this.isListed = withRoom(this.isListed, table.groupCount);
    const { changed, isListed } = this;
    for (let index = 0; index < groups.length; index++) {
      if (isListed[groups[index]] === 0) changed.push(groups[index]);
      isListed[groups[index]] = 1;
    }
  }

  read(query: GroupedQuery, which: 'all' | 'changed'): PaneState {
    const table = this.table(query);
    const groups =
      which === 'all' || this.changed === 'all' ? allRows(table.groupCount) : new Int32Array(this.changed).sort();
    return { table, groups, version: this.version };
  }

  /** A publication has covered this version. If the pane has changed since, all its changes stay to be emitted. */
  noteEmitted(version: number): void {
    if (version !== this.version) return;
    if (this.changed !== 'all') for (const group of this.changed) this.isListed[group] = 0;
    this.changed = [];
  }

  /** About how many bytes it takes. */
  measure(): number {
    const { content, version } = this;
    if (!(content instanceof GroupTable)) return measurePartials(content);
    if (!this.measured || version > this.measured.version * REMEASURE_GROWTH)
      this.measured = { version, sizeBytes: content.estimateBytes() };
    return this.measured.sizeBytes;
  }
}
