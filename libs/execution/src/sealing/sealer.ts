import type { LookupTables } from '@tidemark/lookup';
import type { DuckConnection, PipelinePlan } from '@tidemark/sql';
import type { Lease, SealerStore } from '@tidemark/store';
import { countEntries, QueryTurn, type Urgency } from './query-turn.ts';

/** All the sealing of the embedded run, under one lease. After any error, make a new one. */
export class Sealer {
  private readonly turns: QueryTurn[];
  private collectedAt?: number;

  constructor(
    plan: PipelinePlan,
    private readonly store: SealerStore,
    private readonly lease: Lease,
    connection: DuckConnection,
    now: () => number,
    tables: LookupTables,
  ) {
    this.turns = plan.operators
      .filter((operator) => operator.type === 'aggregate')
      .map((operator) => new QueryTurn(operator, { plan, store, panes: store, lease, connection, now, tables }));
  }

  async step(when: Urgency): Promise<void> {
    const partitions = await this.store.progress();
    const entryCount = countEntries(partitions);
    if (entryCount === 0 && when === 'on-trigger') return;
    for (const turn of this.turns) await turn.step(partitions, when);
    if (entryCount !== this.collectedAt || this.turns.some(({ publisher }) => publisher.hasRelayed))
      await this.store.collect(this.lease);
    for (const { publisher } of this.turns) publisher.hasRelayed = false;
    this.collectedAt = entryCount;
  }
}
