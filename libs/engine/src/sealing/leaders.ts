import { allRows, cellAt, compareBytes, compareDoubles, type Frame, takeRows, type Vector } from '@tidemark/formats';
import type { GroupedQuery, GroupTable } from '../state/group-table.ts';

/** The order of two values; undefined if only one is NULL. */
function compareAt(a: Vector, b: Vector, row: number): number | undefined {
  const [x, y] = [cellAt(a, row), cellAt(b, row)];
  if (x === null || y === null) return x === y ? 0 : undefined;
  if (typeof x === 'object' && typeof y === 'object') return compareBytes(x, 0, x.length, y, 0, y.length);
  return a.storage === 'float64' ? compareDoubles(Number(x), Number(y)) : Number(x > y) - Number(x < y);
}

export function keepsLeaders({ mode, keyColumns, grouping }: GroupedQuery): boolean {
  return mode === 'update' && keyColumns !== undefined && grouping.finish.ranking !== undefined;
}

/**
 * The groups in a Top-N when it was last emitted. While none of them falls, a group that has not changed cannot pass
 * them, so the next Top-N is among these and the changed groups.
 */
export class Leaders {
  private readonly groups: Frame;

  /** `ranked` are the groups that went into the Top-N, and `winners` their rows that came out. */
  constructor(
    private readonly query: GroupedQuery,
    ranked: Frame,
    winners: Int32Array,
  ) {
    this.groups = takeRows(ranked, winners);
  }

  /** The groups to rank, or undefined if a leader has fallen and all must be. */
  candidates(table: GroupTable, changed: Int32Array): Int32Array | undefined {
    const { keys, finish } = this.query.grouping;
    const numbers = table.groupsOf(this.groups.vectors.slice(0, keys.length), allRows(this.groups.rowCount));
    const now = table.results(numbers);
    for (const { aggregate, isDescending } of finish.ranking ?? []) {
      for (let row = 0; row < numbers.length; row++) {
        const order = compareAt(
          now.vectors[keys.length + aggregate],
          this.groups.vectors[keys.length + aggregate],
          row,
        );
        if (order === undefined || (isDescending ? order < 0 : order > 0)) return undefined;
      }
    }
    return Int32Array.from(new Set([...numbers, ...changed])).sort();
  }
}
