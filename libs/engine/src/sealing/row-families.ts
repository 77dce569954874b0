import type { Frame } from '@tidemark/formats';
import type { GroupedQuery } from '../state/partials.ts';
import { keepsLeaders } from './leaders.ts';
import type { LiveRows } from './live-rows.ts';
import { isIncremental } from './live-rows.ts';
import { encodeRow } from './row-codec.ts';

export function keepsFamilies(query: GroupedQuery): boolean {
  return (
    query.mode === 'update' &&
    query.grouping.finish.partitionKeys.length > 0 &&
    !isIncremental(query) &&
    !keepsLeaders(query)
  );
}

/**
 * The identities of a pane's live rows, by the keys that keep its groups apart. A trigger then recomputes only the families
 * in which a group has changed: the top rows of one page, or the average of one category.
 */
export class RowFamilies {
  private readonly identities = new Map<string, string[]>();

  constructor(private readonly query: GroupedQuery) {}

  /** Forgets the families of these groups, and returns the identities of their rows. */
  take({ rowCount, vectors }: Frame): string[] {
    const keys = this.query.grouping.finish.partitionKeys.map((key) => vectors[key]);
    const taken: string[] = [];
    for (let group = 0; group < rowCount; group++) {
      const family = encodeRow(keys, group);
      for (const identity of this.identities.get(family) ?? []) taken.push(identity);
      this.identities.delete(family);
    }
    return taken;
  }

  /** `rows` are the live rows of `output`, in its order. */
  add(output: Frame, rows: LiveRows): void {
    const { origins, grouping } = this.query;
    const keys = grouping.finish.partitionKeys.map(
      (key) => output.vectors[origins.findIndex((origin) => origin.from === 'key' && origin.index === key)],
    );
    let row = 0;
    for (const identity of rows.keys()) {
      const family = encodeRow(keys, row++);
      const known = this.identities.get(family);
      if (known) known.push(identity);
      else this.identities.set(family, [identity]);
    }
  }
}
