import { isGrouped } from '@tidemark/engine';
import type { Frame } from '@tidemark/formats';
import { openWindowRows } from '@tidemark/inspection';
import type { DuckConnection, QueryPlan } from '@tidemark/sql';
import type { Store } from '@tidemark/store';
import { HttpError } from '../http-error.ts';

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
