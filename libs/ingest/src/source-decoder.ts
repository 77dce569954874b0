import { MICROS_PER_MS } from '@tidemark/common';
import { type EventsEntry, partitionsByKey, partitionsByLine, splitEntry } from '@tidemark/engine';
import { type Batch, BatchReader, type DecodePool, InputWatch, joinedSteps, type Step } from '@tidemark/sources';
import type { PipelinePlan, StreamPlan } from '@tidemark/sql';
import { ColumnComputer } from './column-computer.ts';
import { SPLITS } from './watermarks.ts';

/** A block's share for one partition costs more to carry and to take up than to aggregate, so blocks are joined first. */
const ENTRY_BYTES = 192 << 10;
const MAX_STEP_BYTES = 4 << 20;

/** A step whose events have been dealt out. */
export interface DealtStep extends Omit<Step, 'entry'> {
  /** Each partition's entry, unless it gets nothing. Undefined for a step that covers no lines. */
  parts?: (EventsEntry | undefined)[];
}

export interface DecoderOptions {
  pool: DecodePool;
  now: () => number;
  /** Told when the input does not fit the pipeline. */
  warn?: (message: string) => void;
}

/** Turns a stream's inputs into entries for the partitions. It writes nothing, so it can run ahead of the log. */
export class SourceDecoder {
  private readonly reader: BatchReader;
  private readonly computer: ColumnComputer;
  private readonly keyColumn: number;

  constructor(
    plan: PipelinePlan,
    stream: StreamPlan,
    private readonly partitionCount: number,
    { pool, now, warn }: DecoderOptions,
  ) {
    const { readSchema, columns, partitionBy, config } = stream;
    this.reader = new BatchReader(
      readSchema,
      pool,
      () => (now() + (config.time?.maxFutureMs ?? 0)) * MICROS_PER_MS,
      warn && new InputWatch(readSchema, warn),
    );
    this.computer = new ColumnComputer(plan, stream);
    this.keyColumn = columns.findIndex(({ name }) => name === partitionBy);
  }

  /** `firstInput` is the number of the batch's first input. */
  async *decode(batch: Batch, firstInput: number, findArrivalMicros: () => number): AsyncGenerator<DealtStep> {
    const { partitionCount } = this;
    const steps = this.reader.steps(batch, this.computer.planCompletion(findArrivalMicros));
    const isJoined = partitionCount > 1 && !batch.isEndless && !batch.isUnrepeatable;
    const stepBytes = Math.min(MAX_STEP_BYTES, partitionCount * ENTRY_BYTES);
    let input = firstInput;
    for await (const { entry, ...step } of isJoined ? joinedSteps(steps, stepBytes) : steps) {
      yield { ...step, parts: entry && this.dealOut(entry, input) };
      if (step.finishesInput) input++;
    }
  }

  private dealOut(whole: EventsEntry, input: number): (EventsEntry | undefined)[] {
    const { partitionCount, keyColumn } = this;
    const entry = { ...whole, input: { channel: SPLITS.source, number: input } };
    if (partitionCount === 1) return [entry];
    const partitions =
      keyColumn >= 0
        ? partitionsByKey(entry.events, keyColumn, partitionCount)
        : partitionsByLine(entry, input, partitionCount);
    return splitEntry(entry, partitions, partitionCount).map((part) =>
      part.events.rowCount + part.rejected.length > 0 ? part : undefined,
    );
  }
}
