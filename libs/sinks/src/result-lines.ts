import type { Result } from '@tidemark/engine';
import { jsonLines } from '@tidemark/formats';
import type { QueryPlan } from '@tidemark/sql';

/** A result as JSON lines. In update mode each says, in `_op`, whether the row is to be set or removed. */
export function* resultLines(
  query: QueryPlan,
  { rows, removed }: Result,
  labels: Record<string, string> = {},
): Generator<string> {
  if (removed) yield* jsonLines(query.output, removed, { ...labels, _op: 'delete' });
  yield* jsonLines(query.output, rows, query.mode === 'update' ? { ...labels, _op: 'upsert' } : labels);
}
