import { Alarm } from '@tidemark/concurrency';
import type { Batch, Source } from '@tidemark/sources';
import { DecodePool } from '@tidemark/sources';
import type { PipelinePlan, StreamPlan } from '@tidemark/sql';
import type { EventLog, Lease } from '@tidemark/store';
import { openStreamLog, REPAIR_KEY } from '@tidemark/store';
import type { IngestorOptions, OffsetLog } from './ingestor.ts';
import { Ingestor } from './ingestor.ts';
import { findCompanions } from './watermarks.ts';

/** A stream that has written nothing for this long is not waited for. */
const STALL_MS = 1000;
const PACE_POLL_MS = 100;

export interface SourceReadersOptions extends Pick<IngestorOptions, 'now' | 'turn' | 'warn' | 'peers' | 'onAppended'> {
  decodeThreadUrl?: URL;
  openOffsetLog?: (stream: string) => OffsetLog;
}

interface Reader {
  stream: string;
  ingestor: Ingestor;
  alarm: Alarm;
  /** Its source has more input waiting, as far as is known. */
  hasBacklog: boolean;
  wroteAtMs: number;
  /** Its watermark before its last batch. */
  paceMicros: number;
}

/**
 * Reads the sources of all streams at once. In a backlog it keeps those that are read together in step by event time, so
 * that a join does not hold all of one while it waits for another.
 */
export class SourceReaders {
  private readonly readers: Reader[] = [];

  constructor(
    private readonly plan: PipelinePlan,
    private readonly log: EventLog,
    private readonly lease: Lease,
    private readonly options: SourceReadersOptions,
  ) {}

  /** When the oldest batch in progress took its first input. */
  get batchStartedMs(): number | undefined {
    const times = this.readers.flatMap(({ ingestor }) => ingestor.batchStartedMs ?? []);
    return times.length > 0 ? Math.min(...times) : undefined;
  }

  async tick(): Promise<void> {
    for (const { ingestor } of this.readers) await ingestor.tick();
  }

  /** Returns when every source has ended or `signal` aborts. If one fails, the others stop. */
  async consume(sources: ReadonlyMap<string, Source>, signal: AbortSignal): Promise<void> {
    const failed = new AbortController();
    const stop = AbortSignal.any([signal, failed.signal]);
    const onRepaired = (await this.log.metadataValue(REPAIR_KEY)) === '' ? this.countRepairs(sources.size) : undefined;
    const reading = this.plan.streams.map(async (stream) => {
      const source = sources.get(stream.name);
      if (!source) return;
      const pool = new DecodePool(stream.readSchema, this.options.decodeThreadUrl);
      const reader = this.addReader(stream, { pool, onRepaired }, stop);
      await reader.ingestor.consume(source, stop).catch((error) => failed.abort(error));
      reader.ingestor.close();
      reader.hasBacklog = false;
      this.wake();
      await pool.close();
    });
    await Promise.all(reading);
    failed.signal.throwIfAborted();
  }

  private addReader(stream: StreamPlan, own: Pick<IngestorOptions, 'pool' | 'onRepaired'>, stop: AbortSignal): Reader {
    const { now, turn, warn, peers, onAppended, openOffsetLog } = this.options;
    const companions = findCompanions(this.plan, stream.name);
    const ingestor = new Ingestor(this.plan, stream, openStreamLog(this.log, stream.name), this.lease, {
      ...own,
      now,
      warn,
      peers,
      onAppended,
      offsetLog: openOffsetLog?.(stream.name),
      turn: async (write, endsBatch) => {
        const result = await turn(write, endsBatch);
        reader.wroteAtMs = performance.now();
        if (endsBatch) this.wake();
        return result;
      },
      onShareDone: () => {
        reader.wroteAtMs = performance.now();
      },
      pace: (batch) => this.pace(reader, batch, companions, stop),
    });
    const hasBacklog = stream.schema.timeColumn >= 0;
    const reader: Reader = {
      stream: stream.name,
      ingestor,
      alarm: new Alarm(),
      hasBacklog,
      wroteAtMs: performance.now(),
      paceMicros: Number.NEGATIVE_INFINITY,
    };
    this.readers.push(reader);
    return reader;
  }

  /** A stream may be one batch ahead of the others, so that its reading overlaps with theirs. */
  private async pace(reader: Reader, batch: Batch, companions: readonly string[], stop: AbortSignal): Promise<void> {
    const canWait = batch.inputs.length > 0 && !batch.isEndless && !batch.isUnrepeatable;
    const isTimed = this.plan.streams.some(({ name, schema }) => name === reader.stream && schema.timeColumn >= 0);
    // Only the first batch can be empty without saying that the source is caught up.
    if (batch.inputs.length > 0 || batch.isCaughtUp || batch.splits) reader.hasBacklog = canWait && isTimed;
    const isBehind = (other: Reader): boolean =>
      companions.includes(other.stream) &&
      other.hasBacklog &&
      other.ingestor.watermarkMicros < reader.paceMicros &&
      performance.now() - other.wroteAtMs < STALL_MS;
    if (!reader.hasBacklog) this.wake();
    while (canWait && !stop.aborted && this.readers.some(isBehind)) await reader.alarm.wait(PACE_POLL_MS);
    reader.paceMicros = reader.ingestor.watermarkMicros;
  }

  private wake(): void {
    for (const { alarm } of this.readers) alarm.ring();
  }

  /** Once every source has been read again, the sealer is told how far the logs must be worked off. */
  private countRepairs(sourceCount: number): () => Promise<void> {
    let left = sourceCount;
    const recordEnds = async (): Promise<unknown> => {
      const ends = (await this.log.logs()).map(({ end }) => end);
      return this.log.record({ metadata: new Map([[REPAIR_KEY, JSON.stringify(ends)]]) }, this.lease);
    };
    return async () => {
      if (--left === 0) await this.options.turn(recordEnds, false);
    };
  }
}
