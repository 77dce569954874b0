import { type Counters, sumCounters } from '@tidemark/engine';
import type { Screen } from '@tidemark/sinks';
import { DecodePool, type Source } from '@tidemark/sources';
import type { Database, PipelinePlan } from '@tidemark/sql';
import type { EmbeddedStore } from '@tidemark/store';
import { type Catalog, reconcile, saveCatalog } from '../catalog.ts';
import { Loop, Turns } from '../concurrency.ts';
import { withReplay } from '../dead-letter-store.ts';
import { Deliveries } from '../deliveries.ts';
import { Ingestor } from '../ingestor.ts';
import { PartitionWorker } from '../partition-worker.ts';
import { Sealer } from '../sealer.ts';
import { type Summary, summaryOf } from '../summary.ts';
import { CheckpointPacer } from './checkpoint-pacer.ts';

const TICK_MS = 50;
const DELIVERY_REST_MS = 250;
/** A batch that lasts longer than this emits its updates along the way. */
const LONG_BATCH_MS = 5000;

export interface RunOptions {
  source: Source;
  /** `follow` goes on until the source ends or `signal` aborts. `drain` seals every window at the end. */
  until: 'follow' | 'once' | 'drain';
  signal: AbortSignal;
  screen: Screen;
  withoutSinks: boolean;
  resets: readonly string[];
  replay: boolean;
  checkpointIntervalMs: number;
  decodeThreadUrl?: URL;
  now: () => number;
  warn: (message: string) => void;
}

export interface RunStatus {
  /** Of this run alone. */
  summary: Summary;
  watermarkMicros: number | null;
  isReading: boolean;
}

/** Every role in one process. They take turns, so a checkpoint between two turns is a consistent cut. */
export class EmbeddedRun {
  private readonly turns = new Turns();
  private readonly pacer: CheckpointPacer;
  private readonly pool: DecodePool;
  private readonly workers: PartitionWorker[] = [];
  private deliveryLoops: Loop[] = [];
  private lastInputMs = 0;
  private lastSealedMs = 0;
  private ingestor!: Ingestor;
  private sealer!: Sealer;
  private deliveries!: Deliveries;
  private catalog!: Catalog;
  private countersAtStart: Counters = {};

  private constructor(
    private readonly plan: PipelinePlan,
    private readonly store: EmbeddedStore,
    private readonly options: RunOptions,
  ) {
    this.pacer = new CheckpointPacer(options.checkpointIntervalMs);
    this.pool = new DecodePool(plan.schema, options.decodeThreadUrl);
  }

  /** Checks the stored state and the sinks against the plan. Nothing is read or stored until `run`. */
  static async prepare(
    plan: PipelinePlan,
    store: EmbeddedStore,
    database: Database,
    options: RunOptions,
  ): Promise<EmbeddedRun> {
    const run = new EmbeddedRun(plan, store, options);
    run.catalog = await reconcile(plan, store, options.resets, options.warn);
    run.deliveries = await Deliveries.open(plan, store, database, options);
    const session = await database.session();
    for (const [partition, progress] of (await store.progress()).entries()) {
      run.workers.push(new PartitionWorker(plan, store, partition, progress, session));
    }
    const stale = new Set(run.catalog.queries.filter(({ isStale }) => isStale).map(({ name }) => name));
    run.sealer = new Sealer(plan, store, session, stale, options.now);
    run.ingestor = new Ingestor(plan, store, await store.notes(), run.pool, options.now, (write, endsBatch) =>
      run.ingestTurn(write, endsBatch),
    );
    run.countersAtStart = run.counters();
    return run;
  }

  status(): RunStatus {
    const summary = summaryOf(this.plan, this.counters(), this.countersAtStart);
    return {
      summary,
      watermarkMicros: this.ingestor.watermarkMicros,
      isReading: this.ingestor.batchStartedMs !== undefined,
    };
  }

  /** On return, all that was read is in a checkpoint and every result is in its sinks. */
  async run(): Promise<void> {
    const { until, signal } = this.options;
    await this.whileServing(async (stop) => {
      const { source, replay } = this.options;
      await this.ingestor.consume(
        replay ? withReplay(source, this.store, this.plan.pipeline.source.format) : source,
        stop,
      );
      if (until === 'drain' && !stop.aborted && !signal.aborted) await this.ingestor.drain();
    });
    await this.seal('now');
    await this.checkpoint();
    for (const delivery of this.deliveries.all) await delivery.step('flush');
    await this.deliveries.trim();
    await this.checkpoint();
  }

  /** Keeps the clock and the sinks going during `work`, which is told to stop if one of them fails. */
  private async whileServing(work: (stop: AbortSignal) => Promise<void>): Promise<void> {
    const failures: unknown[] = [];
    const failed = new AbortController();
    const fail = (error: unknown): void => {
      failures.push(error);
      failed.abort();
    };
    this.deliveryLoops = this.deliveries.all.map(
      (delivery) => new Loop(() => delivery.step('when-due'), DELIVERY_REST_MS, fail),
    );
    const loops = [new Loop(() => this.tick(), TICK_MS, fail), ...this.deliveryLoops];
    await work(AbortSignal.any([this.options.signal, failed.signal])).catch(fail);
    await Promise.all([...loops.map((loop) => loop.stop()), this.pool.close()]);
    if (failures.length > 0) throw failures[0];
  }

  private ingestTurn(write: () => Promise<void>, endsBatch: boolean): Promise<void> {
    return this.turns.take(async () => {
      if (this.ingestor.batchStartedMs !== undefined) this.lastInputMs = performance.now();
      await write();
      for (const worker of this.workers) await worker.step();
      if (endsBatch && this.hasInput()) await this.seal('on-trigger');
      if (this.pacer.isDue(true)) await this.checkpoint();
    });
  }

  private async tick(): Promise<void> {
    if (this.options.until === 'follow') await this.ingestor.tick();
    await this.turns.take(async () => {
      const { batchStartedMs } = this.ingestor;
      const isBusy = batchStartedMs !== undefined || performance.now() - this.lastInputMs < TICK_MS / 2;
      const isLong = this.options.now() - Math.max(batchStartedMs ?? 0, this.lastSealedMs) >= LONG_BATCH_MS;
      if (this.hasInput() && (batchStartedMs === undefined || isLong)) await this.seal('on-trigger');
      if (this.pacer.isDue(isBusy)) await this.checkpoint();
    });
  }

  /** Before the first input, sealing would only emit the row of an empty total. */
  private hasInput(): boolean {
    return this.workers.some(({ progress }) => progress.offset > 0);
  }

  private async seal(when: 'on-trigger' | 'now'): Promise<void> {
    for (const worker of this.workers) await worker.commit();
    await this.sealer.step(when);
    this.lastSealedMs = this.options.now();
    if (!this.catalog.queries.some(({ isStale }) => isStale)) return;
    this.catalog.queries = this.catalog.queries.map((record) => ({ ...record, isStale: undefined }));
    await saveCatalog(this.store, this.catalog);
  }

  private async checkpoint(): Promise<void> {
    if (!this.store.isDirty) return;
    await this.pacer.time(async () => {
      for (const worker of this.workers) await worker.commit();
      await this.deliveries.trim();
      await this.store.checkpoint();
    });
    for (const loop of this.deliveryLoops) loop.alarm.ring();
  }

  private counters(): Counters {
    return sumCounters(this.workers.map(({ progress }) => progress.counters));
  }
}
