import { TOPICS } from '@tidemark/engine';
import type { Mark } from '@tidemark/sinks';
import type { QueryPlan } from '@tidemark/sql';
import type { DeliveryStore } from '@tidemark/store';
import { type Route, sinkReportsOf } from './routes.ts';

/** For a sink that is to catch up from the final rows: whether some that were sealed after its mark may have been freed. */
export async function hasMissedResults(
  store: DeliveryStore,
  { id, topic }: Route,
  query: QueryPlan,
  { sealedThroughMicros }: Mark,
  sinceSequence: number,
): Promise<boolean> {
  const final = TOPICS.final(query.name);
  if ((await store.bounds(final)).trimmed <= sinceSequence) return false;
  if (sealedThroughMicros === undefined) return true;
  const isBehindMark = (micros: number | undefined): boolean => micros !== undefined && micros <= sealedThroughMicros;
  for await (const oldest of store.results(final, 0)) {
    if (isBehindMark(oldest.sealedThroughMicros)) return false;
    break;
  }
  // Final rows are freed only once the sink has reported the changes that sealed them.
  const report = (await sinkReportsOf(store)).get(id);
  if (!report || report.sequence < (await store.bounds(topic)).trimmed) return true;
  return !isBehindMark(report.sealedThroughMicros);
}
