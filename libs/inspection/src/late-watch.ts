import { counted, formatCount, formatInstant } from '@tidemark/common';
import { COUNTERS, type Counters } from '@tidemark/engine';
import { isBlocklistName } from '@tidemark/pipeline';
import type { PipelinePlan } from '@tidemark/sql';

/** Counts start again after this many events, so that a long good past does not hide a bad present. */
const SPAN_EVENTS = 100;
/** After the first span, fewer late events than this are stragglers. */
const MIN_LATE_EVENTS = 10;

/** Warns, once for each query, when most events are late. */
export class LateWatch {
  private readonly told = new Set<string>();
  /** For each partition and query, the totals when its span began. */
  private readonly spans = new Map<string, { events: number; late: number; minLate: number }>();

  constructor(
    private readonly plan: PipelinePlan,
    private readonly warn: (message: string) => void,
  ) {}

  /** `counters` are running totals, of one `partition` or of all. The first call only notes where they stand. */
  observe(counters: Counters, watermarkMicros: number | null, partition = -1): void {
    for (const [query, { streams }] of this.plan.upstream) {
      if (isBlocklistName(query) || this.told.has(query)) continue;
      // Only its own streams count, or a busy stream would hide a small one whose events are all late.
      const now = {
        events: streams.reduce((sum, stream) => sum + (counters[COUNTERS.events(stream)] ?? 0), 0),
        late: counters[COUNTERS.late(query)] ?? 0,
      };
      const key = `${partition} ${query}`;
      const span = this.spans.get(key) ?? { ...now, minLate: 1 };
      const events = now.events - span.events;
      const count = now.late - span.late;
      const isOver = events >= SPAN_EVENTS || events < 0;
      this.spans.set(key, isOver ? { ...now, minLate: MIN_LATE_EVENTS } : span);
      if (count < span.minLate || count * 2 <= events) continue;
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
