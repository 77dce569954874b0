import { allRows, type Frame, KeyTable, takeVector, type Vector, VectorBuilder, withRoom } from '@tidemark/formats';
import type { GroupedQuery } from '../state/partials.ts';
import { keepsLeaders } from './leaders.ts';
import { type Identities, isIncremental, type LiveRows } from './live-rows.ts';

/** Fewer identities than this are not worth copying to free some. */
const MIN_SWEPT_ROWS = 4096;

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
  private readonly families: KeyTable;
  private identities = new VectorBuilder('bytes');
  /** A family's identities are a chain. Each link is a row plus one, so 0 ends it. */
  private lastOf = new Int32Array(0);
  private before = new Int32Array(0);
  private takenCount = 0;

  constructor(private readonly query: GroupedQuery) {
    const { keys, finish } = query.grouping;
    this.families = new KeyTable(finish.partitionKeys.map((key) => query.values[keys[key]].type.storage));
  }

  /** Forgets the families of these groups, and returns the identities of their rows. */
  take({ rowCount, vectors }: Frame): Identities {
    const keys = this.query.grouping.finish.partitionKeys.map((key) => vectors[key]);
    const { rows } = this.unlink(this.families.find(keys, allRows(rowCount)));
    return { rowCount: rows.length, vectors: [takeVector(this.identities, rows)] };
  }

  /** `rows` are the live rows of `output`, in its order. */
  add(output: Frame, { rowCount, vectors: [identities] }: LiveRows): void {
    const { origins, grouping } = this.query;
    if (2 * this.takenCount > this.identities.length + MIN_SWEPT_ROWS) this.sweep();
    const keys = grouping.finish.partitionKeys.map(
      (key) => output.vectors[origins.findIndex((origin) => origin.from === 'key' && origin.index === key)],
    );
    this.link(identities, allRows(rowCount), this.families.numbersOf(keys, allRows(rowCount)));
  }

  private link(identities: Vector, rows: Int32Array, families: Int32Array): void {
    const first = this.identities.length;
    this.identities.appendRows(identities, rows);
    this.lastOf = withRoom(this.lastOf, this.families.rowCount);
    this.before = withRoom(this.before, first + rows.length);
    for (let index = 0; index < rows.length; index++) {
      this.before[first + index] = this.lastOf[families[index]];
      this.lastOf[families[index]] = first + index + 1;
    }
  }

  /** Each family's rows come in the order in which they were added. */
  private unlink(families: Int32Array): { rows: Int32Array; owners: Int32Array } {
    const [rows, owners]: number[][] = [[], []];
    for (let index = families.length - 1; index >= 0; index--) {
      const family = families[index];
      if (family < 0) continue;
      for (let link = this.lastOf[family]; link > 0; link = this.before[link - 1]) {
        rows.push(link - 1);
        owners.push(family);
      }
      this.lastOf[family] = 0;
    }
    this.takenCount += rows.length;
    return { rows: new Int32Array(rows).reverse(), owners: new Int32Array(owners).reverse() };
  }

  private sweep(): void {
    const { identities } = this;
    const { rows, owners } = this.unlink(allRows(this.families.rowCount));
    this.identities = new VectorBuilder('bytes');
    this.takenCount = 0;
    this.link(identities, rows, owners);
  }
}
