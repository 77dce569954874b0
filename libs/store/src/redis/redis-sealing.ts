import type { GroupedQuery, PartitionProgress } from '@tidemark/engine';
import type { Lease, PaneStore } from '../store.ts';
import type { Dependencies } from './dependencies.ts';
import { planDivision } from './panes/live-row-parts.ts';
import { RedisPanes } from './panes/redis-panes.ts';
import type { RedisLeases } from './redis-leases.ts';
import type { RedisLog } from './redis-log.ts';
import type { RedisOutbox } from './redis-outbox.ts';
import { progressIn } from './redis-partitions.ts';
import { relayResults } from './relay.ts';
import type { Slots } from './slots.ts';
import { Sweeper } from './sweeper.ts';

interface Parts {
  slots: Slots;
  leases: RedisLeases;
  log: RedisLog;
  outbox: RedisOutbox;
  dependencies: Dependencies;
}

/** What it takes to share the sealing among processes, under one leader. */
export class RedisSealing {
  private readonly sweeper: Sweeper;

  constructor(private readonly parts: Parts) {
    this.sweeper = new Sweeper(parts.slots, parts.log, parts.dependencies);
  }

  readonly openTerm: RedisLeases['openTerm'] = (leader) => this.parts.leases.openTerm(leader);
  readonly acquire: RedisLeases['acquireShare'] = (...args) => this.parts.leases.acquireShare(...args);
  readonly listFree: RedisLeases['listFreeShares'] = (names) => this.parts.leases.listFreeShares(names);

  /** The panes of one partition or of all, for use under one lease, since it remembers what it has read and written. */
  openPanes(partition?: number): PaneStore {
    const { slots, outbox, leases, dependencies } = this.parts;
    return new RedisPanes(slots, outbox, leases, dependencies, { partition });
  }

  readProgress(partition: number): Promise<PartitionProgress> {
    return progressIn(this.parts.slots.partitions[partition]);
  }

  /**
   * Divides the live rows of a query without a window among the partitions, by an output column, or without one joins
   * them. The leader calls it before it opens its term.
   */
  async divideLiveRows(leader: Lease, query: GroupedQuery, keyColumn: number | undefined): Promise<void> {
    const write = await planDivision(this.parts.slots, query, keyColumn);
    if (write) await this.parts.outbox.write(write, leader);
  }

  /** Frees sealed panes and collected outputs, and moves relayed results into the logs. */
  async sweep(leader: Lease, queries: readonly GroupedQuery[]): Promise<void> {
    await relayResults(this.parts);
    await this.sweeper.sweep(leader, queries);
  }
}
