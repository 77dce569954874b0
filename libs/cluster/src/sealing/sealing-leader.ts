import type { HighWaterMarks } from '@tidemark/engine';
import { findPartitionColumn, planShares, type Shares } from '@tidemark/execution';
import { type AggregateOperatorPlan, countStages, type PipelinePlan } from '@tidemark/sql';
import { type Lease, REPAIR_KEY } from '@tidemark/store';
import type { RedisStore } from '@tidemark/store/redis';
import { answer, ask, openRequest } from '../requests.ts';
import { flushedKey, hasReached, readRecoveredOffsets } from './share-sealer.ts';

/** While results catch up after a restore. */
interface Repair {
  /** The stages that have caught up, and where the logs ended after the last of them. */
  stageCount: number;
  offsets: number[];
  /** Asked for once the workers were there. */
  flush?: number;
}

function listAggregates({ operators }: PipelinePlan): AggregateOperatorPlan[] {
  return operators.filter((operator) => operator.type === 'aggregate');
}

/** The part of sealing that is not shared: it frees, relays, and answers flushes. After any error, make a new one. */
export class SealingLeader {
  private readonly shares: Shares;
  private announcedFlush?: number;
  private repair?: Repair;
  private mayBeRepairing = true;

  private constructor(
    private readonly plan: PipelinePlan,
    private readonly store: RedisStore,
    private readonly lease: Lease,
    /** Emptied once the workers have reached them. */
    private recoveredOffsets: number[],
  ) {
    this.shares = planShares(plan, store.partitionCount);
  }

  /** Lays the live rows out as the shares need them, which no share can be leased before. */
  static async open(plan: PipelinePlan, store: RedisStore, lease: Lease): Promise<SealingLeader> {
    for (const operator of listAggregates(plan)) {
      const keyColumn = findPartitionColumn(plan, operator, store.partitionCount);
      if (!operator.select.window) await store.sealing.divideLiveRows(lease, operator.select, keyColumn);
    }
    await store.sealing.openTerm(lease);
    await store.announce('sealers');
    return new SealingLeader(plan, store, lease, await readRecoveredOffsets(store));
  }

  /** Dead letters are collected only at a flush, or with `isCollecting`, where no share does it. */
  async step(highWater: HighWaterMarks, isCollecting: boolean): Promise<void> {
    const { plan, store, lease, shares } = this;
    const asked = openRequest(highWater, 'flush');
    if (asked !== undefined && asked !== this.announcedFlush) await store.announce('flushing');
    this.announcedFlush = asked;
    const ofShares = [...shares.ofQueries, ...shares.ofPartitions].map((one) => highWater.get(flushedKey(one)) ?? 0);
    const flushed = Math.min(asked ?? 0, ...ofShares);
    const isAnswerDue = flushed > (highWater.get('answered:flush') ?? 0);
    if (await this.hasRecovered()) {
      if (shares.ofPartitions.length === 0 && (isCollecting || isAnswerDue)) await store.collect(lease);
      await store.sealing.sweep(
        lease,
        listAggregates(plan).map(({ select }) => select),
      );
      await this.followRepair(Math.max(flushed, highWater.get('answered:flush') ?? 0));
    }
    if (isAnswerDue) await answer(store, 'flush', flushed);
  }

  private async hasRecovered(): Promise<boolean> {
    if (this.recoveredOffsets.length > 0 && hasReached(await this.store.progress(), this.recoveredOffsets))
      this.recoveredOffsets = [];
    return this.recoveredOffsets.length === 0;
  }

  /** Takes what the logs held through each stage in turn, with a flush for each, and then declares the repair over. */
  private async followRepair(flushed: number): Promise<void> {
    const { plan, store } = this;
    const stored = this.mayBeRepairing ? await store.metadataValue(REPAIR_KEY) : undefined;
    this.mayBeRepairing = stored !== undefined;
    if (!stored) return;
    this.repair ??= { stageCount: 0, offsets: JSON.parse(stored) };
    const { stageCount, offsets, flush } = this.repair;
    if (flush === undefined) {
      if (hasReached(await store.progress(), offsets)) this.repair.flush = await ask(store, 'flush');
    } else if (flushed < flush) return;
    else if (stageCount < countStages(plan, store.partitionCount))
      this.repair = { stageCount: stageCount + 1, offsets: (await store.logs()).map(({ end }) => end) };
    else await store.record({ metadata: new Map([[REPAIR_KEY, null]]) }, this.lease);
  }
}
