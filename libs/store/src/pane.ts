import { type GroupedQuery, GroupTable, type PartialGroups } from '@tidemark/engine';
import { allRows } from '@tidemark/formats';
import type { PaneState } from './store.ts';

/** One pane's groups in memory, and which of them have changed. */
export class Pane {
  version = 0;
  /** The groups with events that no publication has covered. */
  changed: Set<number> | 'all' = 'all';

  /** A pane read from a checkpoint stays a partial until it is used, since its query may be gone or about to be reset. */
  constructor(private content: GroupTable | PartialGroups) {}

  get isChanged(): boolean {
    return this.changed === 'all' || this.changed.size > 0;
  }

  table(query: GroupedQuery): GroupTable {
    if (this.content instanceof GroupTable) return this.content;
    const table = new GroupTable(query);
    table.absorb(this.content);
    this.content = table;
    return table;
  }

  absorb(query: GroupedQuery, partial: PartialGroups): void {
    const groups = this.table(query).absorb(partial);
    if (this.changed !== 'all') for (const group of groups) this.changed.add(group);
  }

  read(query: GroupedQuery, which: 'all' | 'changed'): PaneState {
    const table = this.table(query);
    const groups =
      which === 'all' || this.changed === 'all' ? allRows(table.groupCount) : Int32Array.from(this.changed).sort();
    return { table, groups, version: this.version };
  }

  partial(): PartialGroups {
    return this.content instanceof GroupTable ? this.content.partial() : this.content;
  }
}
