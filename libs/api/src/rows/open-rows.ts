import { isGrouped } from '@tidemark/engine';
import type { Frame } from '@tidemark/formats';
import { labelOperator, openWindowRows } from '@tidemark/inspection';
import type { DuckConnection, PipelinePlan, QueryPlan } from '@tidemark/sql';
import { isKeyed, listAncestry } from '@tidemark/sql';
import type { Store } from '@tidemark/store';
import { HttpError } from '../http-error.ts';

/** Refuses a query whose open rows are all held by an earlier operator, where an answer without them would look whole. */
export function checkOpenRows({ operators }: PipelinePlan, query: QueryPlan): void {
  const last = operators.find(({ id }) => id === query.name);
  if (!last || isGrouped(query)) return;
  const holder = [...listAncestry(last)].findLast(
    (operator) => operator.type === 'aggregate' || (isKeyed(operator) && operator.type !== 'unbounded-join'),
  );
  if (holder)
    throw new HttpError(
      400,
      `\`open\` is not available for this query, whose rows wait in the ${labelOperator(holder)} "${holder.id}" until they are final.`,
      'Ask without `open`. The watermarks route says what they wait for.',
    );
}

/** What the open windows would emit if they were sealed now. */
export async function openRows(store: Store, query: QueryPlan, connection: DuckConnection): Promise<Frame[]> {
  if (!isGrouped(query) || query.mode !== 'append') return [];
  if (query.grouping.finish.tables.length > 0)
    throw new HttpError(
      400,
      '`open` is not available for a query that joins a table after aggregating.',
      'Join before aggregating, or use `mode: update`.',
    );
  return openWindowRows(store, query, connection);
}
