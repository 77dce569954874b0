import { MICROS_PER_MS } from '@tidemark/common';
import {
  type EventsEntry,
  type Peaks,
  partitionsByKey,
  partitionsByLine,
  type SplitReport,
  splitEntry,
  splitPeaks,
  splitsIn,
  watermarkOf,
} from '@tidemark/engine';
import {
  type Batch,
  BatchReader,
  type DecodePool,
  type PositionUpdates,
  type Source,
  type Step,
} from '@tidemark/sources';
import type { PipelinePlan } from '@tidemark/sql';
import type { Append, EventLog, Lease, Notes, SourcePlace } from '@tidemark/store';
import { moveWatermark, SPLITS, type Turn } from './watermarks.ts';

const CURSOR_NOTE = 'cursor';
/** An endless batch is cut at a pause this long, or after this long without one. */
const PAUSE_MS = 100;
const MAX_ENDLESS_BATCH_MS = 1000;

/** How far the source has come, in terms that every kind of source shares. */
interface Cursor {
  batch: number;
  /** The number of the input being read, or of the next. */
  input: number;
  /** What every partition has. */
  place: SourcePlace;
}

/** Batch extents, kept outside the store, so that after a restore the source is cut into the same batches again. */
export interface BatchJournal {
  read(batch: number): Promise<PositionUpdates | undefined>;
  /** Fails if the batch is already there. */
  write(batch: number, extent: PositionUpdates): Promise<void>;
}

export interface IngestorOptions {
  pool: DecodePool;
  now: () => number;
  turn: Turn;
  journal?: BatchJournal;
}

export function cursorIn(notes: Notes): Cursor {
  return JSON.parse(notes.get(CURSOR_NOTE) ?? '{"batch":0,"input":1,"place":[0,0]}');
}

/** Moves a source's events into the log, each batch followed by the marker that it justifies. */
export class Ingestor {
  private readonly reader: BatchReader;
  private readonly keyColumn: number;
  private cursor = cursorIn(new Map());
  private peaks: Peaks = new Map();
  /** A pipe has no listing that could show it to be idle. */
  private isWaitingOnPipe = false;
  private openBatch?: { batch: Batch; startedMs: number; lastStepMs: number };

  constructor(
    private readonly plan: PipelinePlan,
    private readonly log: EventLog,
    private readonly lease: Lease,
    private readonly options: IngestorOptions,
  ) {
    const { time, partitionBy } = plan.pipeline;
    this.reader = new BatchReader(
      plan.schema,
      options.pool,
      () => (options.now() + (time?.maxFutureMs ?? 0)) * MICROS_PER_MS,
    );
    this.keyColumn = plan.columns.findIndex(({ name }) => name === partitionBy);
  }

  /** When the batch in progress took its first input. */
  get batchStartedMs(): number | undefined {
    return this.openBatch?.startedMs;
  }

  /** Returns when the source ends or `signal` aborts. A batch that is cut short gets no marker, and is resumed. */
  async consume(source: Source, signal: AbortSignal): Promise<void> {
    await this.options.turn(() => this.advance(new Map()), false);
    for (let isReplaying = true; isReplaying && !signal.aborted; ) {
      const notes = await this.log.notes();
      this.cursor = cursorIn(notes);
      isReplaying = await this.readBatches(source.batches(notes, signal), signal);
    }
  }

  /** Ends an endless batch that has paused, or gone on long enough. */
  async tick(): Promise<void> {
    const open = this.openBatch;
    const nowMs = this.options.now();
    const isOver = open && (nowMs - open.lastStepMs >= PAUSE_MS || nowMs - open.startedMs >= MAX_ENDLESS_BATCH_MS);
    if (open?.batch.isEndless && isOver) await this.options.turn(() => this.endBatch(), true);
    else if (!open && this.isWaitingOnPipe)
      await this.options.turn(() => this.advance(this.report({ caughtUpAtMs: nowMs })), false);
  }

  /** Returns true when it has put the journal's next batch in place, as the unfinished one with which a source begins. */
  private async readBatches(batches: AsyncIterable<Batch>, signal: AbortSignal): Promise<boolean> {
    const { turn, journal } = this.options;
    let isFirst = true;
    for await (const batch of batches) {
      if (!isFirst) await this.begin(batch);
      for await (const step of this.reader.steps(batch)) {
        await turn(() => this.take(step, batch), false);
        if (signal.aborted && !batch.isUnrepeatable) return false;
      }
      if (isFirst || batch.inputs.length > 0) await turn(() => this.endBatch(), true);
      const journaled = isFirst ? await journal?.read(this.cursor.batch + 1) : undefined;
      if (journaled) return turn(() => this.recordExtent(journaled, true).then(() => true), false);
      isFirst = false;
    }
    return false;
  }

  private async begin({ extent, inputs, isCaughtUp, isUnrepeatable, isEndless }: Batch): Promise<void> {
    const { turn, journal, now } = this.options;
    const hasInput = inputs.length > 0;
    this.isWaitingOnPipe = isEndless === true && this.plan.pipeline.time?.idleTimeoutMs !== undefined;
    // What a crashed run took from a pipe must not be mistaken for the start of this one.
    if (isUnrepeatable) this.cursor.input++;
    else if (hasInput) await journal?.write(this.cursor.batch + 1, extent);
    if (hasInput || extent.size > 0) await turn(() => this.recordExtent(extent, hasInput && !isUnrepeatable), false);
    if (isCaughtUp && this.plan.pipeline.time?.idleTimeoutMs !== undefined) {
      await turn(() => this.advance(this.report({ caughtUpAtMs: now() })), false);
    }
  }

  private async recordExtent(extent: PositionUpdates, isBatch: boolean): Promise<void> {
    if (isBatch) this.cursor.batch++;
    const peaks = isBatch ? this.report({ batchesBegun: this.batchesEnded + 1 }) : undefined;
    this.peaks = await this.log.record({ notes: this.withCursor(extent), peaks }, this.lease);
  }

  private async take(
    { entry, maxEventMicros, throughLine, finishesInput, position }: Step,
    batch: Batch,
  ): Promise<void> {
    const nowMs = this.options.now();
    this.openBatch = { batch, startedMs: this.openBatch?.startedMs ?? nowMs, lastStepMs: nowMs };
    const { cursor } = this;
    const through: SourcePlace = [cursor.input, throughLine];
    const appends = entry ? this.appendsOf(entry, through) : [];
    if (entry) cursor.place = through;
    if (finishesInput) cursor.input++;
    const peaks = this.report({ maxMicros: maxEventMicros, inputAtMs: nowMs, batchesBegun: this.batchesEnded + 1 });
    this.peaks = await this.log.append(appends, { notes: this.withCursor(position()), peaks }, this.lease);
  }

  private appendsOf(whole: EventsEntry, through: SourcePlace): Append[] {
    const { partitionCount } = this.log;
    const entry = { ...whole, input: { lane: SPLITS.source, number: through[0] } };
    const guard = { type: 'place', after: this.cursor.place, through } as const;
    if (partitionCount === 1) return [{ partition: 0, entry, guard }];
    const partitions =
      this.keyColumn >= 0
        ? partitionsByKey(entry.events, this.keyColumn, partitionCount)
        : partitionsByLine(entry, through[0], partitionCount);
    return splitEntry(entry, partitions, partitionCount).map((part, partition) => ({
      partition,
      entry: part.events.rowCount + part.rejected.length > 0 ? part : undefined,
      guard,
    }));
  }

  private endBatch(): Promise<void> {
    this.openBatch = undefined;
    const { maxMicros, batchesBegun } = this.split;
    return this.advance(this.report({ settledMicros: maxMicros, batchesEnded: batchesBegun }));
  }

  private async advance(peaks: Peaks): Promise<void> {
    this.peaks = await this.log.record({ peaks }, this.lease);
    await moveWatermark(this.plan, this.log, this.peaks, watermarkOf(this.plan, this.peaks));
  }

  private get split(): SplitReport {
    return splitsIn(this.peaks).find(({ id }) => id === SPLITS.source) ?? {};
  }

  private get batchesEnded(): number {
    return this.split.batchesEnded ?? 0;
  }

  private report(report: SplitReport): Peaks {
    return splitPeaks(SPLITS.source, report);
  }

  private withCursor(position: PositionUpdates): PositionUpdates {
    return new Map([...position, [CURSOR_NOTE, JSON.stringify(this.cursor)]]);
  }
}
