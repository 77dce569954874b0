import { COUNTERS, splitsIn, sumCounters, totalOverStreams } from '@tidemark/engine';
import { findLeastWatermark } from '@tidemark/ingest';
import { toIso } from '@tidemark/inspection';
import type { ServedPipeline } from '@tidemark/run';
import { viewHighWater } from '@tidemark/store';

export const READING_INTERVAL_MS = 2000;
/** A quarter of an hour. */
const MAX_READINGS = 450;

export interface Reading {
  at: string;
  /** Valid events read, ever. */
  events: number;
  backlog_bytes: number;
  watermark: string | null;
  max_event_time: string | null;
}

async function takeReading({ plan, store }: ServedPipeline): Promise<Reading> {
  const [progress, logs, highWater] = await Promise.all([store.progress(), store.logs(), store.record({})]);
  const splits = plan.streams.flatMap(({ name }) => splitsIn(viewHighWater(highWater, name)));
  return {
    at: new Date().toISOString(),
    events: totalOverStreams(sumCounters(progress.map(({ counters }) => counters)), COUNTERS.events),
    backlog_bytes: logs.reduce((sum, { backlogBytes }) => sum + backlogBytes, 0),
    watermark: toIso(findLeastWatermark(plan, highWater)),
    max_event_time: toIso(Math.max(...splits.map(({ maxMicros }) => maxMicros ?? Number.NEGATIVE_INFINITY))),
  };
}

/** One pipeline's recent past, in this process's memory, so that a chart has something to show when it opens. */
export class History {
  private readonly readings: Reading[] = [];
  private isReading = false;

  constructor(private readonly served: () => ServedPipeline) {}

  after(ms: number): Reading[] {
    return this.readings.filter(({ at }) => Date.parse(at) > ms);
  }

  /** Never rejects, and never queues up behind a store that is silent. */
  async read(): Promise<void> {
    if (this.isReading) return;
    this.isReading = true;
    try {
      if (this.readings.push(await takeReading(this.served())) > MAX_READINGS) this.readings.shift();
    } catch {
      // The gap is the record of it. The status route and the readiness probe give the reason.
    } finally {
      this.isReading = false;
    }
  }
}
