import { isPaused } from '@tidemark/catalog';
import {
  type Member,
  openRequest,
  SealingLeader,
  type Service,
  ShareKeeper,
  sampleOf,
  whenLeading,
} from '@tidemark/cluster';
import type { Sample } from '@tidemark/common';
import { Alarm, rest } from '@tidemark/concurrency';
import { trimOutbox } from '@tidemark/delivery';
import { followClock } from '@tidemark/ingest';
import { LookupTables } from '@tidemark/lookup';
import type { Database } from '@tidemark/sql';
import { LEASES, type Lease } from '@tidemark/store';
import { Checkpointer } from './checkpointer.ts';
import { ShareBalancer } from './share-balancer.ts';

/** Every commit rings the alarm, so under load this bounds how often the leader looks. */
const MIN_GAP_MS = 15;
const COLLECT_MS = 200;
const UPKEEP_MS = 500;
/** What the leader hears, and how often it looks by itself. */
const LIVE = { hints: ['committed', 'published', 'flushed'], pollMs: 100 } as const;
/** A run that only processes what is there ends with a flush. What it emits before is soon outdated, so no commit wakes it. */
const FINITE = { hints: ['asked', 'flushed'], pollMs: 250, pace: { factor: 30, maxMs: 30_000 } } as const;

export interface SealerOptions {
  /** How much of each query's delivered results stays in Redis. */
  keptBytes: number;
  /** Off for a run that only processes what is there. */
  followsClock: boolean;
}

/** Seals its part of the queries. The leader among the sealers also follows the clock, frees, relays and takes checkpoints. */
export class SealerService implements Service {
  private readonly stopping = new AbortController();
  private readonly checkpointer: Checkpointer;
  private readonly finished: Promise<void>;
  private readonly keeper: ShareKeeper;
  private readonly balancer: ShareBalancer;
  private readonly stopListening?: () => void;

  constructor(
    private readonly member: Member,
    database: Database,
    private readonly options: SealerOptions = { keptBytes: member.plan.pipeline.retentionBytes, followsClock: true },
  ) {
    const tables = new LookupTables(member.plan, database, Date.now, member.log);
    this.keeper = new ShareKeeper(member, database, tables, options.followsClock ? {} : FINITE);
    this.balancer = new ShareBalancer(member, this.keeper);
    if (options.followsClock)
      this.stopListening = member.connection.listen(member.store.channel('committed'), () => this.keeper.wake());
    this.checkpointer = new Checkpointer(member);
    this.finished = whenLeading(member, LEASES.sealer, this.stopping.signal, (lease, signal) =>
      this.lead(lease, signal),
    );
  }

  async stop(): Promise<void> {
    this.stopListening?.();
    await this.balancer.stop();
    this.stopping.abort();
    await this.finished;
    await this.checkpointer.finish();
  }

  samples(): Sample[] {
    const { member, checkpointer } = this;
    const { pipeline, queries } = member.plan;
    return [
      sampleOf(member, 'sealer_leader', 'Whether this sealer leads.', Number(this.balancer.isLeader)),
      sampleOf(member, 'sealer_queries', 'Aggregates that this sealer holds.', this.balancer.queries.length),
      sampleOf(member, 'sealing_failures_total', 'Triggers that failed in this process.', this.keeper.failures),
      sampleOf(
        member,
        'checkpoint_seconds',
        'When the last checkpoint that this sealer knows of was taken.',
        checkpointer.lastTakenAtMs / 1000,
      ),
      sampleOf(member, 'checkpoint_failures_total', 'Checkpoints that could not be written.', checkpointer.failures),
      sampleOf(
        member,
        'checkpoint_interval_seconds',
        'The time between checkpoints, or 0 if none is timed.',
        pipeline.checkpoints.intervalMs / 1000,
      ),
      ...queries.map(({ name: query, config }) =>
        sampleOf(member, 'trigger_seconds', "The least time between a query's results.", config.triggerMs / 1000, {
          query,
        }),
      ),
    ];
  }

  private get rhythm(): typeof LIVE | typeof FINITE {
    return this.options.followsClock ? LIVE : FINITE;
  }

  private async lead(lease: Lease, signal: AbortSignal): Promise<void> {
    const { store, connection, log } = this.member;
    const alarm = new Alarm();
    const listenings = this.rhythm.hints.map((hint) => connection.listen(store.channel(hint), () => alarm.ring()));
    signal.addEventListener('abort', () => alarm.ring());
    log.info('This sealer now leads.');
    this.balancer.isLeader = true;
    try {
      await this.checkpointer.resume();
      await this.leadUntil(signal, lease, alarm);
    } finally {
      this.balancer.isLeader = false;
      for (const stopListening of listenings) stopListening();
    }
  }

  private async leadUntil(signal: AbortSignal, lease: Lease, alarm: Alarm): Promise<void> {
    const { plan, store } = this.member;
    const leader = await SealingLeader.open(plan, store, lease);
    this.balancer.wake();
    let watchingSinceMs = Date.now();
    for (let [upkeepAtMs, collectedAtMs] = [0, 0]; !signal.aborted; await alarm.wait(this.rhythm.pollMs)) {
      const [highWater, paused] = await Promise.all([store.record({}), isPaused(store)]);
      if (paused) watchingSinceMs = Date.now();
      await followClock(
        plan,
        store,
        highWater,
        this.options.followsClock ? { nowMs: Date.now(), watchingSinceMs } : undefined,
        true,
      );

      const isCollecting = Math.abs(Date.now() - collectedAtMs) >= COLLECT_MS;
      if (isCollecting) collectedAtMs = Date.now();
      await leader.step(highWater, isCollecting);
      // A run asks for a checkpoint straight after its last delivery, which must not be kept and dumped with it.
      if (Date.now() - upkeepAtMs >= UPKEEP_MS || openRequest(highWater, 'checkpoint') !== undefined) {
        await store.check();
        await trimOutbox(plan, store, this.options.keptBytes);
        upkeepAtMs = Date.now();
      }
      await this.checkpointer.step(lease, highWater);
      if (openRequest(highWater, 'flush') === undefined) await rest(MIN_GAP_MS, signal);
    }
  }
}
