import { COUNTERS, type Counters, totalOverStreams } from '@tidemark/engine';
import { isBlocklistName } from '@tidemark/pipeline';
import type { PipelinePlan } from '@tidemark/sql';

export interface Summary {
  events: number;
  rejected: number;
  duplicates: number;
  blocked: number;
  late: Record<string, number>;
  /** Events on which an expression raised an error. Absent when there are none. */
  failed?: Record<string, number>;
}

/** The totals in `counters`, less those in `since`. */
export function summarize({ pipeline: { queries } }: PipelinePlan, counters: Counters, since: Counters = {}): Summary {
  const count = (name: string): number => (counters[name] ?? 0) - (since[name] ?? 0);
  const total = (counter: (stream: string) => string): number =>
    totalOverStreams(counters, counter) - totalOverStreams(since, counter);
  const byQuery = (nameOf: (query: string) => string): [string, number][] =>
    queries.filter(({ name }) => !isBlocklistName(name)).map(({ name }) => [name, count(nameOf(name))]);
  const failed = byQuery(COUNTERS.failed).filter(([, events]) => events > 0);
  return {
    events: total(COUNTERS.events),
    rejected: total(COUNTERS.rejected),
    duplicates: total(COUNTERS.duplicates),
    blocked: total(COUNTERS.blocked),
    late: Object.fromEntries(byQuery(COUNTERS.late)),
    ...(failed.length > 0 && { failed: Object.fromEntries(failed) }),
  };
}
