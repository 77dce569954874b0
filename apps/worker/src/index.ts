import { isPaused } from '@tidemark/catalog';
import { type Member, type Service, ShareKeeper, sampleOf, shareOf } from '@tidemark/cluster';
import type { Sample } from '@tidemark/common';
import { Loop } from '@tidemark/concurrency';
import { planShares, type Share } from '@tidemark/execution';
import { LateWatch } from '@tidemark/inspection';
import { LookupTables } from '@tidemark/lookup';
import type { Database, DuckConnection } from '@tidemark/sql';
import { LEASES } from '@tidemark/store';
import { PartitionRunner, type Shared } from './partition-runner.ts';

const BALANCE_MS = 250;

/** Holds its share of the partitions. There is no leader: each worker gives up what it has too many, and takes what is free. */
export class WorkerService implements Service {
  private readonly runners = new Map<number, PartitionRunner>();
  private readonly duckConnections = new Map<number, DuckConnection>();
  private readonly shared: Shared;
  private readonly loop: Loop;
  private readonly keeper: ShareKeeper;
  /** Each partition's share of the sealing, if there are such. */
  private readonly shares: readonly Share[];
  private readonly listenings: (() => void)[];
  private hasAnnounced = false;

  constructor(
    private readonly member: Member,
    private readonly database: Database,
  ) {
    const tables = new LookupTables(member.plan, database, Date.now, member.log);
    this.shares = planShares(member.plan, member.store.partitionCount).ofPartitions;
    this.keeper = new ShareKeeper(member, database, tables, { pollMs: BALANCE_MS });
    this.shared = {
      isPaused: false,
      entries: 0,
      tables,
      onCommit: (partition) => this.keeper.wake(this.shares.slice(partition, partition + 1)),
      lateWatch: new LateWatch(member.plan, (message) => member.log.warn(message)),
    };
    const balance = (): Promise<undefined> =>
      this.balance()
        .catch(member.onFailure)
        .then(() => undefined);
    this.loop = new Loop(balance, BALANCE_MS, member.onFailure);
    this.listenings = (['workers', 'sealers'] as const).map((hint) =>
      member.connection.listen(member.store.channel(hint), () => this.loop.alarm.ring()),
    );
  }

  async stop(): Promise<void> {
    const { store, owner, onFailure } = this.member;
    for (const stopListening of this.listenings) stopListening();
    await this.loop.stop();
    await Promise.all([...this.runners.values()].map((runner) => runner.stop()));
    await this.keeper.stop();
    await store
      .heartbeat(owner, 0)
      .then(() => store.announce('workers'))
      .catch(onFailure);
  }

  samples(): Sample[] {
    return [
      sampleOf(this.member, 'worker_partitions', 'Partitions that this worker holds.', this.runners.size),
      sampleOf(this.member, 'worker_entries_total', 'Log entries that this worker has committed.', this.shared.entries),
      sampleOf(this.member, 'sealing_failures_total', 'Triggers that failed in this process.', this.keeper.failures),
      sampleOf(
        this.member,
        'backlog_limit_bytes',
        'The backlog at which HTTP events are refused.',
        this.member.plan.pipeline.ingest.maxBacklogBytes,
      ),
    ];
  }

  private async balance(): Promise<void> {
    const { store, owner, leaseTtlMs, log } = this.member;
    const before = [...this.runners.keys()].join();
    const share = shareOf(owner, await store.heartbeat(owner, leaseTtlMs), store.partitionCount);
    this.shared.isPaused = await isPaused(store);
    const surplus = [...this.runners.values()].slice(share);
    await Promise.all(surplus.map((runner) => runner.stop()));
    if (surplus.length > 0 || !this.hasAnnounced) await store.announce('workers');
    this.hasAnnounced = true;
    for (let partition = 0; partition < store.partitionCount && this.runners.size < share; partition++) {
      if (!this.runners.has(partition)) await this.take(partition);
    }
    await this.followPartitions();
    const held = [...this.runners.keys()];
    if (held.join() !== before) log.info(`This worker holds partitions [${held.sort((a, b) => a - b).join(', ')}].`);
  }

  /** A partition's share of the sealing goes with the partition, even if the leader has been standing in. */
  private async followPartitions(): Promise<void> {
    const follow = (share: Share, partition: number): Promise<void> =>
      this.runners.has(partition) ? this.keeper.take(share, 'seize') : this.keeper.giveUp(share);
    await Promise.all(this.shares.map(follow));
  }

  private async take(partition: number): Promise<void> {
    const { store, owner, leaseTtlMs } = this.member;
    const lease = await store.acquire(LEASES.partition(partition), owner, leaseTtlMs);
    if (!lease) return;
    const duckConnection =
      this.duckConnections.get(partition) ?? (await this.database.connect(this.member.plan.pipeline.functions));
    this.duckConnections.set(partition, duckConnection);
    const runner = new PartitionRunner(this.member, partition, lease, duckConnection, this.shared);
    this.runners.set(partition, runner);
    void runner.ended.then(() => this.runners.delete(partition));
  }
}
