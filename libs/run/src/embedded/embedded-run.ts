import { hostname } from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';
import { isPaused, reconcile, withStoredPartitioning } from '@tidemark/catalog';
import { RunError } from '@tidemark/common';
import { Loop, Turns } from '@tidemark/concurrency';
import { backoffMs, Deliveries, type GuardedDelivery, trimOutbox } from '@tidemark/delivery';
import type { AggregateThreads, Clock } from '@tidemark/engine';
import { type Counters, type Output, sumCounters } from '@tidemark/engine';
import { PartitionWorker, Sealer } from '@tidemark/execution';
import type { Turn } from '@tidemark/ingest';
import { drain, findLeastWatermark, followClock, PushIngestor, SourceReaders } from '@tidemark/ingest';
import { LateWatch, summarize } from '@tidemark/inspection';
import { LookupTables } from '@tidemark/lookup';
import type { Database, PipelinePlan } from '@tidemark/sql';
import { type EmbeddedStore, LEASES, type Lease } from '@tidemark/store';
import type { Runner } from '../life-cycle.ts';
import { checkNotPaused } from '../life-cycle.ts';
import type { RunOptions, RunStatus } from '../run-options.ts';
import type { CheckpointInfo, ServedPipeline } from '../served.ts';
import { CheckpointPacer } from './checkpoint-pacer.ts';

const TICK_MS = 50;
const DELIVERY_REST_MS = 250;
/** A batch that lasts longer than this emits its updates along the way. */
const LONG_BATCH_MS = 5000;

export interface EmbeddedRunOptions extends RunOptions {
  checkpointIntervalMs: number;
  aggregateThreads?: AggregateThreads;
}

/** The directory's lock keeps other processes out, so a lease here never runs out. */
async function leaseOf(store: EmbeddedStore, name: string): Promise<Lease> {
  const lease = await store.acquire(name, `${hostname()}-${process.pid}`, Number.POSITIVE_INFINITY);
  if (!lease) throw new RunError(`the embedded store's ${name} is already in use.`);
  return lease;
}

/** Every role in one process. They take turns, so a checkpoint between two turns is a consistent cut. */
export class EmbeddedRun implements Runner {
  private readonly turns = new Turns();
  private readonly pacer: CheckpointPacer;
  private readonly pushIngestors: Map<string, PushIngestor>;
  private readonly lateWatch: LateWatch;
  private readonly workers: PartitionWorker[] = [];
  private deliveryLoops: Loop[] = [];
  private lastInputMs = 0;
  private lastSealedMs = 0;
  private watchingSinceMs: number;
  private watermarkMicros: number | null = null;
  private readers!: SourceReaders;
  private sealer!: Sealer;
  private deliveries!: Deliveries;
  private countersAtStart: Counters = {};

  private constructor(
    private readonly plan: PipelinePlan,
    private readonly store: EmbeddedStore,
    private readonly options: EmbeddedRunOptions,
  ) {
    this.pacer = new CheckpointPacer(options.checkpointIntervalMs);
    const warn = (message: string): void => options.log.warn(message);
    const turn: Turn = (write, endsBatch) => this.ingestTurn(write, endsBatch);
    this.pushIngestors = new Map(
      plan.streams.map((stream) => [stream.name, new PushIngestor(plan, stream, store, options.now, turn, warn)]),
    );
    this.lateWatch = new LateWatch(plan, warn);
    this.watchingSinceMs = options.now();
  }

  /** Checks the stored state and the sinks against the plan. Nothing is read or stored yet. */
  static async prepare(
    written: PipelinePlan,
    store: EmbeddedStore,
    database: Database,
    options: EmbeddedRunOptions,
  ): Promise<EmbeddedRun> {
    const { now, log, screen } = options;
    await checkNotPaused(store, options);
    await reconcile(written, store, options.resets, log);
    const plan = await withStoredPartitioning(written, store);
    const run = new EmbeddedRun(plan, store, options);
    const keepLetters = (outputs: Output[]): Promise<void> =>
      run.turns.take(() => store.addResults(outputs).then(() => run.checkpoint()));
    run.deliveries = await Deliveries.open(plan, store, database, {
      screen,
      now,
      log,
      keepLetters,
      whenDurable: (read) => run.turns.take(() => run.checkpoint().then(read)),
      isShared: false,
      withoutSinks: options.outDirectory !== undefined,
    });
    const connection = await database.connect(plan.pipeline.functions);
    const tables = new LookupTables(plan, database, now, log);
    for (let partition = 0; partition < store.partitionCount; partition++) {
      run.workers.push(
        await PartitionWorker.start(
          plan,
          store,
          await leaseOf(store, LEASES.partition(partition)),
          partition,
          connection,
          tables,
          { threads: options.aggregateThreads },
        ),
      );
    }
    run.sealer = new Sealer(plan, store, await leaseOf(store, LEASES.sealer), connection, now, tables);
    const turn = <T>(write: () => Promise<T>, endsBatch: boolean): Promise<T> =>
      run.whenUnpaused().then(() => run.ingestTurn(write, endsBatch));
    run.readers = new SourceReaders(plan, store, await leaseOf(store, LEASES.source), {
      decodeThreadUrl: options.decodeThreadUrl,
      now,
      turn,
      warn: (message) => log.warn(message),
    });
    run.countersAtStart = run.counters();
    run.lateWatch.observe(run.countersAtStart, null);
    return run;
  }

  get served(): ServedPipeline {
    const { plan, store, pushIngestors } = this;
    const take = (): Promise<CheckpointInfo> =>
      this.turns.take(() => this.checkpoint('always').then(() => store.lastCheckpoint()));
    return { plan, store, pushIngestors, checkpoints: { take, list: async () => [await store.lastCheckpoint()] } };
  }

  status(): RunStatus {
    const summary = summarize(this.plan, this.counters(), this.countersAtStart);
    return { summary, watermarkMicros: this.watermarkMicros, isReading: this.readers.batchStartedMs !== undefined };
  }

  readSources(stop: AbortSignal): Promise<void> {
    return this.readers.consume(this.options.sources, stop);
  }

  /** On return, all that was taken is in a checkpoint and every result is in its sinks. */
  async finish(conclude: () => Promise<void>): Promise<void> {
    const { until, signal } = this.options;
    if (until === 'drain' && !signal.aborted) await this.ingestTurn(() => drain(this.plan, this.store), true);
    await this.ingestTurn(() => this.followClock(), false);
    await this.seal('now');
    await this.checkpoint();
    await this.deliveries.flush();
    await this.trim();
    await this.checkpoint();
    await conclude();
  }

  close(): Promise<void> {
    return this.deliveries.close();
  }

  async whileServing(work: (stop: AbortSignal) => Promise<void>): Promise<void> {
    const failures: unknown[] = [];
    const failed = new AbortController();
    const fail = (error: unknown): void => {
      failures.push(error);
      failed.abort();
    };
    const deliver = (guarded: GuardedDelivery): Promise<number | undefined> =>
      guarded.attempt('when-due').then(
        () => undefined,
        () => backoffMs(guarded.failures),
      );
    this.deliveryLoops = this.deliveries.all.map((guarded) => new Loop(() => deliver(guarded), DELIVERY_REST_MS, fail));
    const loops = [new Loop(() => this.tick(), TICK_MS, fail), ...this.deliveryLoops];
    await work(AbortSignal.any([this.options.signal, failed.signal])).catch(fail);
    await Promise.all(loops.map((loop) => loop.stop()));
    if (failures.length > 0) throw failures[0];
  }

  private async whenUnpaused(): Promise<void> {
    while (!this.options.signal.aborted && (await isPaused(this.store))) await sleep(TICK_MS);
  }

  private ingestTurn<T>(write: () => Promise<T>, endsBatch: boolean): Promise<T> {
    return this.turns.take(async () => {
      if (this.readers.batchStartedMs !== undefined) this.lastInputMs = performance.now();
      const result = await write();
      await this.work();
      this.watermarkMicros = findLeastWatermark(this.plan, await this.store.record({}));
      this.lateWatch.observe(this.counters(), this.watermarkMicros);
      if (endsBatch) await this.seal('on-trigger');
      if (this.pacer.isDue(true)) await this.checkpoint();
      return result;
    });
  }

  private async tick(): Promise<undefined> {
    const { until, now } = this.options;
    if (await isPaused(this.store)) this.watchingSinceMs = now();
    else if (until === 'follow') {
      await this.readers.tick();
      await this.ingestTurn(() => this.followClock({ nowMs: now(), watchingSinceMs: this.watchingSinceMs }), false);
    }
    await this.turns.take(async () => {
      const { batchStartedMs } = this.readers;
      const isBusy = batchStartedMs !== undefined || performance.now() - this.lastInputMs < TICK_MS / 2;
      const isLong = now() - Math.max(batchStartedMs ?? 0, this.lastSealedMs) >= LONG_BATCH_MS;
      if (batchStartedMs === undefined || isLong) await this.seal('on-trigger');
      if (this.pacer.isDue(isBusy)) await this.checkpoint();
    });
  }

  private async followClock(clock?: Clock): Promise<void> {
    await followClock(this.plan, this.store, await this.store.record({}), clock);
  }

  /** Returns whether any worker had entries. */
  private async work(): Promise<boolean> {
    let isBusy = false;
    for (const worker of (await isPaused(this.store)) ? [] : this.workers) isBusy = (await worker.step()) || isBusy;
    return isBusy;
  }

  /** Goes through the graph stage by stage, until the sealer has relayed nothing more. */
  private async seal(when: 'on-trigger' | 'now'): Promise<void> {
    do {
      for (const worker of this.workers) await worker.commit();
      await this.sealer.step(when);
    } while (await this.work());
    this.lastSealedMs = this.options.now();
  }

  private trim(): Promise<void> {
    return trimOutbox(this.plan, this.store, Number.POSITIVE_INFINITY);
  }

  private async checkpoint(when: 'if-changed' | 'always' = 'if-changed'): Promise<void> {
    if (!this.store.isDirty && when !== 'always') return;
    await this.pacer.time(async () => {
      for (const worker of this.workers) await worker.commit();
      await this.trim();
      await this.store.checkpoint();
    });
    for (const loop of this.deliveryLoops) loop.alarm.ring();
  }

  private counters(): Counters {
    return sumCounters(this.workers.map(({ progress }) => progress.counters));
  }
}
