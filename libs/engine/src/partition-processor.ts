import type { Column, Frame } from '@tidemark/formats';
import { allRows, frameSizeBytes, jsonRowWriter } from '@tidemark/formats';
import { DEFAULT_STREAM } from '@tidemark/pipeline';
import type { DuckConnection, PipelinePlan } from '@tidemark/sql';
import { identifyStreamOperator, isKeyed } from '@tidemark/sql';
import type { DataflowHost } from './dataflow.ts';
import { Dataflow } from './dataflow.ts';
import type { DeadLetter } from './dead-letters.ts';
import { deadLetterFrame } from './dead-letters.ts';
import type { EventsEntry, LogEntry, MarkerEntry, RelayEntry } from './log-entry.ts';
import { eventsAs } from './log-entry.ts';
import type { AggregateThreads } from './operators/aggregate/shards.ts';
import { EntryOrigin } from './operators/entry-origin.ts';
import type { Partition } from './operators/operator.ts';
import { PendingOutputs } from './pending-outputs.ts';
import type { Result } from './results.ts';
import { TOPICS } from './results.ts';
import type { Lookups } from './rows/lookup-join.ts';
import type { Changelogs } from './state/changelog.ts';
import { type BlockStore, createSpill, type Spill, shareMemory } from './state/spill.ts';
import type { PartitionProgress, StateChange } from './state-change.ts';
import { COUNTERS, readStreamWatermark } from './state-change.ts';
import { EventTimes } from './time/event-times.ts';

/** What a rejected record's objects take in the log, beside its bytes. Left out, they would pile up between commits. */
const REJECTION_BYTES = 1024;

interface StoredPartition {
  progress: PartitionProgress;
  changelogs: Changelogs;
  blocks?: BlockStore;
}

/**
 * The engine: from a partition's progress and its next log entries to a change of state.
 * It reads no clock and does no I/O, so the same log always gives the same change.
 */
export class PartitionProcessor implements DataflowHost {
  /** The size of the entries applied since the last change was taken, and of their outputs. */
  pendingBytes = 0;
  lookups: Lookups = new Map();
  readonly progress: PartitionProgress;
  readonly spill?: Spill;
  private readonly dataflow: Dataflow;
  private fromOffset: number;
  private readonly outputs: PendingOutputs;
  /** Of rows that operators have made, while an entry is applied. */
  private letters: DeadLetter[] = [];

  private constructor(
    readonly plan: PipelinePlan,
    readonly connection: DuckConnection,
    { progress, changelogs, blocks }: StoredPartition,
    readonly partition: Partition,
    readonly threads?: AggregateThreads,
  ) {
    this.progress = structuredClone(progress);
    this.fromOffset = progress.offset;
    this.spill = blocks && createSpill(blocks, shareMemory(plan, partition.count));
    this.outputs = new PendingOutputs(blocks, plan.pipeline.limits.memoryBytes);
    this.dataflow = new Dataflow(this, new Map(changelogs));
  }

  static async restore(
    plan: PipelinePlan,
    connection: DuckConnection,
    stored: StoredPartition,
    partition: Partition,
    threads?: AggregateThreads,
  ): Promise<PartitionProcessor> {
    const processor = new PartitionProcessor(plan, connection, stored, partition, threads);
    await processor.dataflow.restore();
    return processor;
  }

  async apply(entry: LogEntry, lookups: Lookups): Promise<void> {
    this.lookups = lookups;
    if (entry.type === 'relay') await this.applyRelayed(entry);
    else if (entry.type === 'events') await this.applyEvents(entry);
    else if (entry.type === 'marker') this.applyMarker(entry);
    else await this.dataflow.control(identifyStreamOperator('blocklist', entry.stream ?? DEFAULT_STREAM), entry);
    await this.dataflow.advance();
    this.keepLetters(this.letters.splice(0));
    this.progress.offset++;
  }

  /** The effect of the entries applied since the last call, if there were any. */
  async takeChange(): Promise<StateChange | undefined> {
    const { fromOffset } = this;
    if (fromOffset === this.progress.offset) return undefined;
    this.fromOffset = this.progress.offset;
    this.pendingBytes = 0;
    return {
      fromOffset,
      ...(await this.dataflow.takeChanges()),
      progress: structuredClone(this.progress),
      ...this.outputs.take(),
    };
  }

  output(topic: string, result: Result): void {
    this.outputs.add({ topic, result, offset: this.progress.offset });
    // Archived events have been counted as input.
    if (!result.columns) this.pendingBytes += frameSizeBytes(result.rows);
  }

  count(counter: string, amount: number): void {
    const { counters } = this.progress;
    if (amount > 0) counters[counter] = (counters[counter] ?? 0) + amount;
  }

  fail(query: string, columns: readonly Column[], frame: Frame, row: number, reason: string): void {
    const event = Buffer.from(jsonRowWriter(columns)(frame, row));
    this.letters.push({ kind: 'failed', queries: [query], reason, origin: `query ${query}`, line: 0, event });
  }

  private applyMarker({ stream = DEFAULT_STREAM, watermarkMicros: given }: MarkerEntry): void {
    const { progress } = this;
    const watermarkMicros = Math.max(given, readStreamWatermark(progress, stream) ?? given);
    if (stream === DEFAULT_STREAM) progress.watermarkMicros = watermarkMicros;
    else progress.streams = { ...progress.streams, [stream]: watermarkMicros };
  }

  private async applyRelayed({ results }: RelayEntry): Promise<void> {
    const { progress } = this;
    for (const result of results) {
      const sequence = result.relay?.sequence;
      if (sequence !== undefined && sequence <= (progress.relayed ?? 0)) continue;
      progress.relayed = sequence;
      this.pendingBytes += frameSizeBytes(result.rows);
      await this.dataflow.receive(result);
    }
  }

  /** An entry of a stream that has left the pipeline is only counted. */
  private async applyEvents(given: EventsEntry): Promise<void> {
    const { plan, progress } = this;
    const { stream: name = DEFAULT_STREAM, rejected } = given;
    const { rowCount } = given.events;
    const stream = plan.streams.find((one) => one.name === name);
    if (stream) {
      const frame = eventsAs(given, stream.columns);
      const origin = new EntryOrigin(
        { ...given, events: frame },
        stream,
        this.partition,
        progress.counters[COUNTERS.events(name)] ?? 0,
      );
      const { timeColumn } = stream.schema;
      const times = timeColumn >= 0 ? EventTimes.of(frame.vectors[timeColumn], rowCount) : undefined;
      const arrival = {
        watermarkMicros: readStreamWatermark(progress, name),
        late: stream.config.time?.late ?? 'window',
      };
      if (rowCount > 0)
        await this.dataflow.push(identifyStreamOperator('stream', name), {
          frame,
          rows: allRows(rowCount),
          times,
          arrival,
          origin,
        });
      this.keepLetters(
        origin.takeLetters((query) => !plan.operators.some((one) => one.query === query && isKeyed(one))),
        given.stream,
      );
    }
    this.count(COUNTERS.events(name), rowCount);
    this.count(COUNTERS.rejected(name), rejected.length);
    this.pendingBytes += frameSizeBytes(given.events) + rejected.length * REJECTION_BYTES;
  }

  private keepLetters(letters: readonly DeadLetter[], stream?: string): void {
    if (letters.length === 0) return;
    for (const { kind, queries } of letters)
      for (const query of queries) this.count(kind === 'late' ? COUNTERS.late(query) : COUNTERS.failed(query), 1);
    this.output(TOPICS.deadLetters, { rows: deadLetterFrame(letters), stream });
  }
}
