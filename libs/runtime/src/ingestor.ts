import { MICROS_PER_MS } from '@tidemark/common';
import { Coordinator, type MarkerEntry, splitEntry } from '@tidemark/engine';
import {
  type Batch,
  BatchReader,
  type DecodePool,
  type PositionUpdates,
  type Source,
  type Step,
} from '@tidemark/sources';
import type { PipelinePlan } from '@tidemark/sql';
import type { Append, EventLog, Notes } from '@tidemark/store';

export const COORDINATOR_NOTE = 'coordinator';
/** Files, `--input` and stdin all stand in for each other, so they are one split. */
const SOURCE_SPLIT = 'source';
/** An endless batch is cut at a pause this long, or after this long without one. */
const PAUSE_MS = 100;
const MAX_ENDLESS_BATCH_MS = 1000;

/** Runs one write to the log. The embedded run uses it to take turns with the other roles. */
export type Turn = (write: () => Promise<void>, endsBatch: boolean) => Promise<void>;

/** Moves a source's events into the log, each batch followed by the marker that it justifies. */
export class Ingestor {
  private readonly coordinator: Coordinator;
  private readonly reader: BatchReader;
  private readonly keyColumn: number;
  private openBatch?: { batch: Batch; startedMs: number; lastStepMs: number };

  constructor(
    plan: PipelinePlan,
    private readonly log: EventLog,
    private readonly notes: Notes,
    pool: DecodePool,
    private readonly now: () => number,
    private readonly turn: Turn,
  ) {
    const { time, partitionBy } = plan.pipeline;
    const saved = notes.get(COORDINATOR_NOTE);
    this.coordinator = new Coordinator(plan, saved === undefined ? undefined : JSON.parse(saved), now());
    this.reader = new BatchReader(plan.schema, pool, () => (now() + (time?.maxFutureMs ?? 0)) * MICROS_PER_MS);
    this.keyColumn = Math.max(
      0,
      plan.columns.findIndex(({ name }) => name === partitionBy),
    );
  }

  get watermarkMicros(): number | null {
    return this.coordinator.state().watermarkMicros;
  }

  /** When the batch in progress took its first input. */
  get batchStartedMs(): number | undefined {
    return this.openBatch?.startedMs;
  }

  /** Returns when the source ends or `signal` aborts. A batch that is cut short gets no marker, and is resumed. */
  async consume(source: Source, signal: AbortSignal): Promise<void> {
    await this.turn(() => this.mark(this.coordinator.advance()), false);
    for await (const batch of source.batches(this.notes, signal)) {
      await this.turn(() => this.log.append([], batch.extent), false);
      for await (const step of this.reader.steps(batch)) {
        await this.turn(() => this.take(step, batch), false);
        if (signal.aborted && !batch.isUnrepeatable) return;
      }
      await this.turn(() => this.endBatch(), true);
    }
  }

  /** What time alone brings about: the end of an endless batch, and idleness. */
  async tick(): Promise<void> {
    const open = this.openBatch;
    const nowMs = this.now();
    if (
      open?.batch.isEndless &&
      (nowMs - open.lastStepMs >= PAUSE_MS || nowMs - open.startedMs >= MAX_ENDLESS_BATCH_MS)
    ) {
      await this.turn(() => this.endBatch(), true);
    }
    await this.turn(() => this.mark(this.coordinator.advance(this.now())), false);
  }

  /** Seals every window that holds an event. */
  drain(): Promise<void> {
    return this.turn(() => this.mark(this.coordinator.drain()), true);
  }

  private take({ entry, maxEventMicros, position }: Step, batch: Batch): Promise<void> {
    const nowMs = this.now();
    this.openBatch = { batch, startedMs: this.openBatch?.startedMs ?? nowMs, lastStepMs: nowMs };
    this.coordinator.observe(SOURCE_SPLIT, maxEventMicros, nowMs);
    const entries = entry ? splitEntry(entry, this.keyColumn, this.log.partitionCount) : [];
    return this.append(
      entries.map((part, partition) => ({ partition, entry: part })),
      position(),
    );
  }

  private endBatch(): Promise<void> {
    this.openBatch = undefined;
    this.coordinator.endBatch(SOURCE_SPLIT, this.now());
    return this.mark(this.coordinator.advance());
  }

  private mark(marker: MarkerEntry | undefined): Promise<void> {
    return this.append(
      marker ? Array.from({ length: this.log.partitionCount }, (_, partition) => ({ partition, entry: marker })) : [],
    );
  }

  private append(appends: readonly Append[], position: PositionUpdates = new Map()): Promise<void> {
    return this.log.append(
      appends,
      new Map([...position, [COORDINATOR_NOTE, JSON.stringify(this.coordinator.state())]]),
    );
  }
}
