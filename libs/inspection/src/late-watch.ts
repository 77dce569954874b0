import { counted, formatCount, formatInstant } from '@tidemark/common';
import type { Counters } from '@tidemark/engine';
import type { PipelinePlan } from '@tidemark/sql';
import { summarize } from './summary.ts';

/** Counts start again after this many events, so that a long good past does not hide a bad present. */
const SPAN_EVENTS = 100;
/** After the first span, fewer late events than this are stragglers. */
const MIN_LATE_EVENTS = 10;

/** Warns, once for each query, when most events are late. */
export class LateWatch {
  private readonly told = new Set<string>();
  private readonly spans = new Map<number, { since: Counters; minLate: number }>();

  constructor(
    private readonly plan: PipelinePlan,
    private readonly warn: (message: string) => void,
  ) {}

  /** `counters` are running totals, of one `partition` or of all. The first call only notes where they stand. */
  observe(counters: Counters, watermarkMicros: number | null, partition = -1): void {
    const span = this.spans.get(partition) ?? { since: { ...counters }, minLate: 1 };
    const { events, late } = summarize(this.plan, counters, span.since);
    const isOver = events >= SPAN_EVENTS || events < 0;
    this.spans.set(partition, isOver ? { since: { ...counters }, minLate: MIN_LATE_EVENTS } : span);
    for (const [query, count] of Object.entries(late)) {
      if (count < span.minLate || count * 2 <= events || this.told.has(query)) continue;
      this.told.add(query);
      const position = watermarkMicros === null ? '' : `, which is at ${formatInstant(watermarkMicros)}`;
      this.warn(
        `Most events are late for ${query}: ${formatCount(count)} of the last ${counted(events, 'event')} came behind the watermark${position}. ` +
          'If input is out of order, raise `time.watermark`; if local times are mixed in, set `time.zone`. ' +
          'Data older than what was already read, or drained, needs a fresh state.',
      );
    }
  }
}
