import { isDeepStrictEqual } from 'node:util';
import type { GroupedQuery, Identities, LiveRows, PagePlace, PaneChange, Publication } from '@tidemark/engine';
import {
  checkGroupCount,
  createGroupEncoder,
  decodeGroups,
  encodeGroupKeys,
  GroupTable,
  NO_LIVE_ROWS,
  paneFormOf,
  WHOLE_STREAM,
} from '@tidemark/engine';
import { allRows, frameSizeBytes, rowsWhere, takeRows } from '@tidemark/formats';
import type { PaneState } from '../../store.ts';
import { LiveRowTable } from '../live-row-table.ts';
import type { QueryState } from '../query-state.ts';
import { SavedPane } from '../saved-pane.ts';
import { evictRows, hideRemovals, readRows, scanRows } from './spilled-rows.ts';
import { SpilledTotals, type SpillHost } from './spilled-totals.ts';

/** Of the budget: for the groups in memory, and for them and the live rows together. Groups are read far more often. */
const [GROUPS_SHARE, MEMORY_SHARE] = [1 / 2, 3 / 4];
/** One table's text is addressed in 31 bits. */
const MAX_TABLE_BYTES = 1 << 30;
/** What a table spends on a group beside its state. */
const GROUP_BYTES = 48;
/** A table is not spilled again until it is this many times what one commit brought back, or large groups would thrash. */
const MIN_GROWTH = 2;
const SPILLED_BATCH_GROUPS = 1 << 16;
/** No pane has it. */
const SPILLED_VERSION = -1;

/**
 * Keeps the running totals of one query within its budget. When the groups in memory outgrow it, all go to disk, and each
 * comes back with its next event. Live rows go the same way.
 */
export class QuerySpiller {
  private spilled?: SpilledTotals;
  private budgetBytes?: number;
  private groupsBytes = 0;
  /** Of the commits since the groups were measured. */
  private unmeasuredBytes = Number.POSITIVE_INFINITY;
  /** Undefined from a spill until the next commit. */
  private floorBytes? = 0;
  /** Where the changes will begin once the last reading is published. */
  private reading?: { next?: PagePlace };

  constructor(
    private readonly name: string,
    private readonly state: QueryState,
    private readonly host: SpillHost,
  ) {
    this.spilled = SpilledTotals.find(name, host);
    this.budgetBytes = this.spilled?.head.budgetBytes;
  }

  get groupCount(): number {
    return this.spilled?.head.groupCount ?? 0;
  }

  get sizeBytes(): number {
    return this.spilled?.groupBytes ?? 0;
  }

  /** Brings back the groups that a commit is about to add to. */
  recall({ table, budgetBytes }: PaneChange): void {
    const { query } = table;
    this.budgetBytes = budgetBytes;
    if (budgetBytes === undefined || !isDeepStrictEqual(this.spilled?.head.layout, paneFormOf(query).layout))
      this.recallAll(query);
    const { spilled } = this;
    if (!spilled || budgetBytes === undefined) return;
    const added = table.toGrouping();
    const missing = this.pane.table(query).findMissing(added);
    const found = spilled.groups.get(encodeGroupKeys(added.partial(), missing), allRows(missing.length));
    if (found.rowCount > 0) this.pane.absorb(query, decodeGroups(spilled.head.layout, found));
    const foundBytes = frameSizeBytes(found) + found.rowCount * GROUP_BYTES;
    this.unmeasuredBytes += foundBytes;
    this.floorBytes ??= foundBytes * MIN_GROWTH;
    Object.assign(spilled.head, { budgetBytes, groupCount: spilled.head.groupCount - found.rowCount });
    spilled.save();
  }

  /** For what needs every group at once. */
  recallAll(query: GroupedQuery): void {
    const { spilled, state } = this;
    if (!spilled) return;
    const held = this.pane.table(query);
    checkGroupCount(query, held.groupCount + spilled.head.groupCount);
    const table = new GroupTable(query);
    for (const { pairs } of spilled.groups.scan()) {
      const some = new GroupTable(query);
      some.absorb(decodeGroups(spilled.head.layout, pairs));
      table.absorb(decodeGroups(spilled.head.layout, takeRows(pairs, held.findMissing(some))));
    }
    table.absorb(held.partial());
    const rows = new LiveRowTable();
    for (const upserts of scanRows(this.rows, spilled.rows)) rows.apply({ upserts, removals: NO_LIVE_ROWS });
    this.replacePane(table);
    state.liveRows.set(WHOLE_STREAM, rows);
    spilled.delete();
    this.spilled = undefined;
    this.unmeasuredBytes = Number.POSITIVE_INFINITY;
  }

  /** Call it once the change is in its pane. */
  spillGroups({ table: added }: PaneChange): void {
    if (this.budgetBytes === undefined) return;
    const { query } = added;
    const limitBytes = Math.max(Math.min(this.budgetBytes * GROUPS_SHARE, MAX_TABLE_BYTES), this.floorBytes ?? 0);
    const measure = (table: GroupTable): number => table.estimateBytes() + table.groupCount * GROUP_BYTES;
    this.unmeasuredBytes += measure(added);
    if (this.unmeasuredBytes < limitBytes / 8) return;
    this.groupsBytes = measure(this.pane.table(query));
    this.unmeasuredBytes = 0;
    if (this.groupsBytes > limitBytes) this.evictGroups(query, this.budgetBytes);
  }

  /** Some of the changed groups that are on disk alone, or undefined if the rest are in memory. */
  readChanged(query: GroupedQuery, maxGroups: number): PaneState | undefined {
    const { spilled } = this;
    if (!spilled?.head.changedFrom) return undefined;
    const table = new GroupTable(query);
    this.reading = {};
    for (const { pairs, next } of spilled.groups.scan(spilled.head.changedFrom)) {
      table.absorb(decodeGroups(spilled.head.layout, pairs));
      if (table.groupCount < maxGroups) continue;
      this.reading = { next };
      break;
    }
    return { table, groups: this.pane.table(query).findMissing(table), version: SPILLED_VERSION, hasMore: true };
  }

  /** Undefined if all are in memory, as for the next. */
  readLiveRows(identities: Identities): LiveRows | undefined {
    return this.spilled && readRows(this.rows, this.spilled.rows, identities);
  }

  scanLiveRows(): Iterable<LiveRows> | undefined {
    return this.spilled && scanRows(this.rows, this.spilled.rows);
  }

  publish(publication: Publication): void {
    const { state, budgetBytes } = this;
    state.publish(this.spilled ? { ...publication, liveRows: publication.liveRows.map(hideRemovals) } : publication);
    if (this.spilled && this.reading && publication.emitted.some(({ version }) => version === SPILLED_VERSION))
      this.spilled.head.changedFrom = this.reading.next;
    const rows = state.liveRows.get(WHOLE_STREAM);
    if (rows && budgetBytes !== undefined) {
      const limitBytes = budgetBytes * MEMORY_SHARE - Math.min(this.groupsBytes, budgetBytes * GROUPS_SHARE);
      if (rows.sizeBytes > Math.min(limitBytes, MAX_TABLE_BYTES)) {
        evictRows(rows, this.begin(publication.query, budgetBytes).rows);
        state.liveRows.set(WHOLE_STREAM, new LiveRowTable());
      }
    }
    this.spilled?.save();
  }

  private get pane(): SavedPane {
    return this.state.panes.get(WHOLE_STREAM) as SavedPane;
  }

  private get rows(): LiveRowTable {
    return this.state.liveRows.get(WHOLE_STREAM) ?? new LiveRowTable();
  }

  private begin(query: GroupedQuery, budgetBytes: number): SpilledTotals {
    const { layout } = paneFormOf(query);
    this.spilled ??= new SpilledTotals(this.name, this.host, { layout, budgetBytes, groupCount: 0 });
    return this.spilled;
  }

  /** Those that have changed go last, so that a trigger need read only the end of the log. */
  private evictGroups(query: GroupedQuery, budgetBytes: number): void {
    const spilled = this.begin(query, budgetBytes);
    const { table, groups: changed } = this.pane.read(query, 'changed');
    const isChanged = new Uint8Array(table.groupCount);
    for (const group of changed) isChanged[group] = 1;
    const encode = createGroupEncoder(spilled.head.layout, table.partial());
    const put = (groups: Int32Array): void => {
      for (let from = 0; from < groups.length; from += SPILLED_BATCH_GROUPS)
        spilled.groups.put(encode(groups.subarray(from, from + SPILLED_BATCH_GROUPS)));
    };
    put(rowsWhere(allRows(table.groupCount), (group) => isChanged[group] === 0));
    spilled.head.changedFrom ??= spilled.groups.end;
    put(changed);
    spilled.groups.compact();
    spilled.head.groupCount += table.groupCount;
    spilled.save();
    this.replacePane(new GroupTable(query));
    this.groupsBytes = 0;
    this.floorBytes = undefined;
  }

  /** The new pane counts as changed, and no reading of the old one can say otherwise. */
  private replacePane(table: GroupTable): void {
    this.state.panes.set(WHOLE_STREAM, Object.assign(new SavedPane(table), { version: this.pane.version + 1 }));
    this.reading = undefined;
  }
}
