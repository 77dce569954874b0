import { type Member, type ShareKeeper, shareOf } from '@tidemark/cluster';
import { Loop } from '@tidemark/concurrency';
import { planShares, type Share, type Shares } from '@tidemark/execution';

const BALANCE_MS = 250;

/** The sealers in an order that differs by pipeline, so that pipelines of one query do not all fall to the same. */
function rotate(sealers: readonly string[], pipeline: string): string[] {
  const first = Buffer.from(pipeline).reduce((sum, byte) => sum + byte, 0) % sealers.length;
  return [...sealers.slice(first), ...sealers.slice(0, first)];
}

/** Keeps this sealer's part of the queries. As among workers, each gives up what it has too many, and takes what is free. */
export class ShareBalancer {
  /** The leader also takes the shares of partitions that no worker has held for a while. */
  isLeader = false;
  private readonly shares: Shares;
  private readonly freeSinceMs = new Map<Share, number>();
  private readonly loop: Loop;
  private readonly stopListening: () => void;
  private hasAnnounced = false;

  constructor(
    private readonly member: Member,
    private readonly keeper: ShareKeeper,
  ) {
    const { plan, store, connection, onFailure } = member;
    this.shares = planShares(plan, store.partitionCount);
    this.loop = new Loop(() => this.balance().catch((error) => void onFailure(error)), BALANCE_MS, onFailure);
    this.stopListening = connection.listen(store.channel('sealers'), () => this.wake());
  }

  get queries(): Share[] {
    return this.keeper.held.filter(({ partition }) => partition === undefined);
  }

  wake(): void {
    this.loop.alarm.ring();
  }

  async stop(): Promise<void> {
    const { store, owner, onFailure } = this.member;
    this.stopListening();
    await this.loop.stop();
    await this.keeper.stop();
    await store
      .heartbeat(owner, 0, 'sealers')
      .then(() => store.announce('sealers'))
      .catch(onFailure);
  }

  private async balance(): Promise<undefined> {
    const { plan, store, owner, leaseTtlMs, log } = this.member;
    const { ofQueries, ofPartitions } = this.shares;
    const nameQueries = (): string =>
      this.queries
        .map(({ aggregates }) => aggregates[0].select.name)
        .sort()
        .join(', ');
    const before = nameQueries();
    const sealers = rotate(await store.heartbeat(owner, leaseTtlMs, 'sealers'), plan.pipeline.name);
    const count = shareOf(owner, sealers, ofQueries.length);
    const surplus = this.queries.slice(count);
    await Promise.all(surplus.map((share) => this.keeper.giveUp(share)));
    if (surplus.length > 0 || !this.hasAnnounced) await store.announce('sealers');
    this.hasAnnounced = true;
    const free = new Set(await store.sealing.listFree([...ofQueries, ...ofPartitions].map(({ name }) => name)));
    for (const share of ofQueries)
      if (free.has(share.name) && this.queries.length < count) await this.keeper.take(share, 'acquire');
    for (const share of ofPartitions) await this.standIn(share, free.has(share.name));
    if (nameQueries() !== before) log.info(`This sealer holds queries [${nameQueries()}].`);
  }

  /** A worker of an earlier release takes no share, and what a worker has committed must not wait for the next. */
  private async standIn(share: Share, isFree: boolean): Promise<void> {
    if (!isFree || !this.isLeader) return void this.freeSinceMs.delete(share);
    const sinceMs = this.freeSinceMs.get(share) ?? performance.now();
    this.freeSinceMs.set(share, sinceMs);
    if (performance.now() - sinceMs >= this.member.leaseTtlMs) await this.keeper.take(share, 'acquire');
  }
}
