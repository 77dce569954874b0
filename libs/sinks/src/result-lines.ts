import { formatInstant } from '@tidemark/common';
import { encodeJsonLines } from '@tidemark/formats';
import type { QueryPlan } from '@tidemark/sql';
import type { DeliveryBatch } from './sink.ts';

/** A result as JSON lines. In update mode each says, in `_op`, whether the row is to be set or removed. */
export function* resultLines(
  query: QueryPlan,
  { rows, removed, replacesAfterMicros }: DeliveryBatch,
  labels: Record<string, string> = {},
): Generator<Buffer> {
  if (replacesAfterMicros !== undefined && query.mode === 'update') {
    const after = Number.isFinite(replacesAfterMicros) ? formatInstant(replacesAfterMicros) : undefined;
    yield Buffer.from(`${JSON.stringify({ ...labels, _op: 'clear', _after: after })}\n`);
  }
  if (removed) yield* encodeJsonLines(query.output, removed, { ...labels, _op: 'delete' });
  yield* encodeJsonLines(query.output, rows, query.mode === 'update' ? { ...labels, _op: 'upsert' } : labels);
}
