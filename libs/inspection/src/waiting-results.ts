import { toDeliveryBatch } from '@tidemark/delivery';
import type { Result } from '@tidemark/engine';
import type { Mark } from '@tidemark/sinks';
import type { QueryPlan } from '@tidemark/sql';
import type { ResultScan } from './result-scan.ts';

/** What a sink at `mark` has yet to be given. After a restore, the outbox also holds rows that the sink already has. */
export async function readWaitingResults(
  scan: ResultScan,
  query: QueryPlan | undefined,
  mark: Mark,
): Promise<Result[]> {
  const waiting: Result[] = [];
  let reached = mark;
  for await (const result of scan.results()) {
    const deliveryBatch = toDeliveryBatch(query, result, reached);
    reached = deliveryBatch.mark;
    waiting.push(deliveryBatch);
  }
  return waiting;
}
