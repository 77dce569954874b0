import { MICROS_PER_MS } from '@tidemark/common';
import { type HighWaterMarks, UNHEARD_AT_KEY, watermarkOf } from '@tidemark/engine';
import type { Batch, PositionUpdates, Source } from '@tidemark/sources';
import type { PipelinePlan, StreamPlan } from '@tidemark/sql';
import type { EventLog, Lease } from '@tidemark/store';
import { ArrivalClock } from './arrival-clock.ts';
import { type Cursor, cursorIn } from './cursor.ts';
import type { Peers } from './sharing/protocol.ts';
import { ShareDealer } from './sharing/share-dealer.ts';
import { type AppenderOptions, SourceAppender } from './source-appender.ts';
import { type DecoderOptions, SourceDecoder } from './source-decoder.ts';
import {
  caughtUpSplitsOf,
  reportBeginning,
  reportCaughtUp,
  reportEnding,
  reportPresences,
  splitOf,
} from './source-splits.ts';
import { moveWatermark, type Turn } from './watermarks.ts';

/** An endless batch is cut at a pause this long, or after this long without one. */
const PAUSE_MS = 100;
const MAX_ENDLESS_BATCH_MS = 1000;

/** Batch extents, kept outside the store, so that after a restore the source is cut into the same batches again. */
export interface OffsetLog {
  read(batch: number): Promise<PositionUpdates | undefined>;
  /** Fails if the batch is already there. */
  write(batch: number, extent: PositionUpdates): Promise<void>;
}

export interface IngestorOptions extends DecoderOptions, AppenderOptions {
  turn: Turn;
  offsetLog?: OffsetLog;
  /** The gateways among which batches are shared. */
  peers?: Peers;
  /** Called when one of them has appended a share, which takes no turn here. */
  onShareDone?: () => void;
  /** Given after a restore. It is called once all that had been read before is in the logs again. */
  onRepaired?: () => Promise<void>;
  /** Called before each batch. It may hold back one that can wait. */
  pace?: (batch: Batch) => Promise<void>;
}

/** Moves one stream's source into that stream's log, each batch followed by the marker that it justifies. */
export class Ingestor {
  private readonly decoder: SourceDecoder;
  private readonly appender: SourceAppender;
  private readonly dealer?: ShareDealer;
  private readonly arrivals: ArrivalClock;
  private source?: Source;
  private isRepairing: boolean;
  /** A pipe has no listing that could show it to be idle. */
  private pipeSplits: string[] = [];
  private openBatch?: { batch: Batch; startedMs: number; lastStepMs: number };

  constructor(
    private readonly plan: PipelinePlan,
    private readonly stream: StreamPlan,
    private readonly log: EventLog,
    lease: Lease,
    private readonly options: IngestorOptions,
  ) {
    this.decoder = new SourceDecoder(plan, stream, log.partitionCount, options);
    this.appender = new SourceAppender(plan, log, lease, options);
    this.dealer = options.peers && new ShareDealer(stream.name, lease, this.appender, options.peers);
    this.arrivals = new ArrivalClock(
      stream.config.columns.some(({ arrival }) => arrival),
      options.now,
    );
    this.isRepairing = options.onRepaired !== undefined;
  }

  /** When the batch in progress took its first input. */
  get batchStartedMs(): number | undefined {
    return this.openBatch?.startedMs;
  }

  get watermarkMicros(): number {
    return watermarkOf(this.stream, this.highWater) ?? Number.NEGATIVE_INFINITY;
  }

  private get cursor(): Cursor {
    return this.appender.cursor;
  }

  private get highWater(): HighWaterMarks {
    return this.appender.highWater;
  }

  /** Returns when the source ends or `signal` aborts. A batch that is cut short gets no marker, and is resumed. */
  async consume(source: Source, signal: AbortSignal): Promise<void> {
    this.source = source;
    await this.options.turn(() => this.advance(new Map()), false);
    for (let isReplaying = true; isReplaying && !signal.aborted; ) {
      const metadata = await this.log.metadata();
      this.appender.cursor = cursorIn(metadata);
      this.arrivals.resume(metadata);
      const isReplay =
        this.cursor.isReplay ||
        this.isRepairing ||
        (await this.options.offsetLog?.read(this.cursor.batch + 1)) !== undefined;
      isReplaying = await this.readBatches(source.batches(metadata, signal, isReplay), signal);
    }
  }

  close(): void {
    this.dealer?.close();
  }

  /** Ends an endless batch that has paused or gone on long enough, and keeps a source that is down from seeming idle. */
  async tick(): Promise<void> {
    const open = this.openBatch;
    const nowMs = this.options.now();
    if (this.source?.isDown && this.stream.config.time?.idleTimeoutMs !== undefined)
      await this.options.turn(() => this.advance(new Map([[UNHEARD_AT_KEY, nowMs]])), false);
    const isOver = open && (nowMs - open.lastStepMs >= PAUSE_MS || nowMs - open.startedMs >= MAX_ENDLESS_BATCH_MS);
    if (open?.batch.isEndless && isOver) await this.options.turn(() => this.endBatch(), true);
    else if (!open && this.pipeSplits.length > 0)
      await this.options.turn(() => this.advance(reportCaughtUp(this.pipeSplits, nowMs)), false);
  }

  /** Returns true when it has put the offset log's next batch in place, as the unfinished one with which a source begins. */
  private async readBatches(batches: AsyncIterable<Batch>, signal: AbortSignal): Promise<boolean> {
    const { turn, offsetLog } = this.options;
    let isFirst = true;
    for await (const batch of batches) {
      await this.options.pace?.(batch);
      if (!isFirst) await this.begin(batch);
      else if (batch.inputs.length > 0)
        await turn(
          () => this.appender.record(this.arrivals.stamp(this.cursor.batch, new Map()), this.reportOpening(batch)),
          false,
        );
      await this.appendBatch(batch, signal);
      if (signal.aborted && !batch.isUnrepeatable && batch.inputs.length > 0) return false;
      if (isFirst || batch.inputs.length > 0) await turn(() => this.endBatch(), true);
      const logged = isFirst ? await offsetLog?.read(this.cursor.batch + 1) : undefined;
      if (logged) {
        this.countBatch();
        this.cursor.isReplay = true;
        return turn(() => this.appender.record(logged).then(() => true), false);
      }
      if (this.isRepairing) await this.options.onRepaired?.();
      this.isRepairing = false;
      isFirst = false;
    }
    return false;
  }

  private async appendBatch(batch: Batch, signal: AbortSignal): Promise<void> {
    const { turn, now } = this.options;
    // What cannot be read again needs no time to be recorded, and may go on for long.
    const findArrival = (): number =>
      batch.isUnrepeatable ? Math.floor(now() * MICROS_PER_MS) : this.arrivals.batchMicros;
    const noteProgress = (): void => {
      const nowMs = now();
      this.openBatch = { batch, startedMs: this.openBatch?.startedMs ?? nowMs, lastStepMs: nowMs };
    };
    for await (const inputs of this.dealer?.deal(batch, this.arrivals.batchMicros, signal) ?? [batch.inputs]) {
      if (inputs.length === 0 && batch.inputs.length > 0) {
        noteProgress();
        this.options.onShareDone?.();
      }
      for await (const step of this.decoder.decode({ ...batch, inputs }, this.cursor.input, findArrival)) {
        const append = (): Promise<unknown> => {
          noteProgress();
          return this.appender.append(step, batch);
        };
        await turn(append, false);
        if (signal.aborted && !batch.isUnrepeatable) return;
      }
    }
  }

  private async begin(batch: Batch): Promise<void> {
    const { turn, offsetLog, now } = this.options;
    const { inputs, isUnrepeatable, isEndless } = batch;
    let { extent } = batch;
    const hasInput = inputs.length > 0;
    // Taken now, since a turn may be long in coming, and input may arrive meanwhile.
    const lookedAtMs = now();
    const hasIdleTimeout = this.stream.config.time?.idleTimeoutMs !== undefined;
    this.pipeSplits = isEndless && hasIdleTimeout ? inputs.map(splitOf) : [];
    // What an earlier run took from a pipe must not be mistaken for the start of this one, even if the cursor has since
    // gone back: partitions and sinks may still know its number.
    if (isUnrepeatable) this.cursor.input = Math.max(this.cursor.input + 1, Math.floor(lookedAtMs));
    else if (hasInput) {
      this.countBatch();
      extent = this.arrivals.stamp(this.cursor.batch, extent);
      await offsetLog?.write(this.cursor.batch, extent);
    }
    if (hasInput || extent.size > 0) await turn(() => this.appender.record(extent, this.reportOpening(batch)), false);
    const caughtUp = reportCaughtUp(hasIdleTimeout ? caughtUpSplitsOf(batch) : [], lookedAtMs);
    const highWater = new Map([...reportPresences(batch, this.highWater), ...caughtUp]);
    if (highWater.size > 0) await turn(() => this.advance(highWater), false);
  }

  private countBatch(): void {
    const { cursor } = this;
    cursor.batch++;
    cursor.isReplay = undefined;
    // Another source left this input unfinished, and its lines must not be mistaken for those of the next.
    if (cursor.place[0] === cursor.input) cursor.input++;
  }

  private reportOpening(batch: Batch): HighWaterMarks {
    if (batch.inputs.length === 0) return new Map();
    const beginning = reportBeginning(batch.isUnrepeatable ? [] : batch.inputs, this.highWater);
    return new Map([...reportPresences(batch, this.highWater), ...beginning]);
  }

  private endBatch(): Promise<void> {
    this.openBatch = undefined;
    return this.advance(reportEnding(this.highWater));
  }

  private async advance(highWater: HighWaterMarks): Promise<void> {
    await this.appender.raise(highWater);
    await moveWatermark(this.plan, this.stream, this.log, this.highWater, watermarkOf(this.stream, this.highWater));
  }
}
