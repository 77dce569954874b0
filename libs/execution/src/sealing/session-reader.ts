import type { GroupedQuery, PaneVersion, PartialGroups } from '@tidemark/engine';
import { decodePartial, encodePartial, SessionTable } from '@tidemark/engine';
import type { SessionPlan } from '@tidemark/sql';
import type { PaneStore, PaneSummary } from '@tidemark/store';

/**
 * Joins a query's fragments into sessions. The stored state is the sessions that were carried over when panes were last
 * freed, and the panes since. Reading those again gives the same sessions, some of which the sealing progress shows as emitted.
 */
export class SessionReader {
  table: SessionTable;
  /** The panes that the table holds, and the number of fragments in them. */
  taken: number[] = [];
  fragmentCount = 0;

  private constructor(
    private readonly store: PaneStore,
    private readonly query: GroupedQuery,
    private readonly gapMicros: number,
    carried: Uint8Array | undefined,
  ) {
    this.table = this.tableOf(carried && decodePartial(carried));
  }

  static async open(store: PaneStore, query: GroupedQuery, { gapMicros }: SessionPlan): Promise<SessionReader> {
    return new SessionReader(store, query, gapMicros, await store.carried(query.name));
  }

  /** Those of the panes that the table does not hold yet. */
  untaken(panes: readonly PaneSummary[]): number[] {
    const last = this.taken.at(-1) ?? Number.NEGATIVE_INFINITY;
    return panes.map(({ startMicros }) => startMicros).filter((pane) => pane > last);
  }

  /** Adds a pane that is final. Panes are taken in order. */
  async take(pane: number): Promise<PaneVersion> {
    const { version, groupCount } = await this.absorb(this.table, pane);
    this.taken.push(pane);
    this.fragmentCount += groupCount;
    return { startMicros: pane, version };
  }

  /** The sessions as they stand with these panes, which may still grow. The reader's own table stays as it is. */
  async with(panes: readonly number[]): Promise<{ table: SessionTable; versions: PaneVersion[] }> {
    const table = panes.length === 0 ? this.table : this.tableOf(this.table.partial());
    const versions: PaneVersion[] = [];
    for (const pane of panes) versions.push({ startMicros: pane, version: (await this.absorb(table, pane)).version });
    return { table, versions };
  }

  /** Frees the slots of sessions that are gone, and returns the state to carry over in place of the panes taken. */
  compact(): { carried: Uint8Array; sealed: number[] } {
    const partial = this.table.partial();
    const sealed = this.taken;
    const carried = encodePartial(partial);
    this.table = this.tableOf(partial);
    this.taken = [];
    this.fragmentCount = 0;
    return { carried, sealed };
  }

  private async absorb(table: SessionTable, pane: number): Promise<{ version: number; groupCount: number }> {
    const { table: fragments, version } = await this.store.readPane(this.query, pane, 'all');
    if (table === this.table) fragments.dropIndexes();
    table.absorb(fragments, this.query.mode === 'complete' ? Number.NEGATIVE_INFINITY : pane);
    return { version, groupCount: fragments.groupCount };
  }

  private tableOf(sessions: PartialGroups | undefined): SessionTable {
    const table = new SessionTable(this.query, this.gapMicros);
    if (sessions) table.restore(sessions);
    return table;
  }
}
