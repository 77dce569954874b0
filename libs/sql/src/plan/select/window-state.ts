// Decides how a sliding or session window keeps its state.

import { call, column } from '../syntax/ast.ts';
import type { Binder } from '../syntax/binder.ts';
import { Refusal } from '../syntax/refusal.ts';
import type { AggregatePlan, GroupingPlan, QueryPlan } from '../types.ts';
import { planAggregate } from './aggregates.ts';
import type { RowExpressions } from './row-expressions.ts';
import { rowExpressionsOf } from './row-steps.ts';
import type { Segment } from './segment.ts';

type GroupedPlan = QueryPlan & { grouping: GroupingPlan };

/** Whether an expression over events reads window_start or window_end. */
export function readsWindowColumns(query: QueryPlan): boolean {
  const isWindowInput = (input: number): boolean => input === query.columnCount || input === query.columnCount + 1;
  return query.window !== undefined && rowExpressionsOf(query).some(({ reads }) => reads.some(isWindowInput));
}

export function needsArrivalOrder({ grouping }: QueryPlan): boolean {
  return grouping?.aggregates.some(({ kind }) => kind === 'clamped_sum') ?? false;
}

async function withFragments(
  query: GroupedPlan,
  { timeColumn = '' }: Segment,
  rows: RowExpressions,
  binder: Binder,
): Promise<QueryPlan> {
  if (readsWindowColumns(query)) {
    throw new Refusal(
      "uses a session's start or end before aggregating, when it is not yet known.",
      'Group by window_start and window_end, and use them outside aggregates, with HAVING in place of WHERE.',
    );
  }
  if (needsArrivalOrder(query))
    throw new Refusal(
      'uses clamped_sum over sessions, which lose the order of arrival when they merge.',
      'Use sum, or a tumbling window.',
    );
  const endColumn = query.origins.findIndex(({ from }) => from === 'window_end');
  if (query.mode === 'update' && endColumn < 0)
    throw new Refusal(
      'updates sessions, but does not say where each ends, which is how its row is known.',
      'Select window_end.',
      'mode',
    );
  const aggregates: AggregatePlan[] = [];
  for (const name of ['min', 'max'])
    aggregates.push(await planAggregate(call(name, [column(timeColumn)]), rows, binder));
  const fragment = { key: await rows.addValue(column('window_start')), aggregates };
  return {
    ...query,
    grouping: { ...query.grouping, fragment },
    windowColumn: query.mode === 'update' ? endColumn : query.windowColumn,
  };
}

export async function withWindowState(
  query: GroupedPlan,
  segment: Segment,
  rows: RowExpressions,
  binder: Binder,
): Promise<QueryPlan> {
  const { window, mode } = query;
  if (window?.type === 'session') return withFragments(query, segment, rows, binder);
  if (window?.type !== 'hop' || query.inheritsWindow || readsWindowColumns(query) || needsArrivalOrder(query))
    return query;
  // The other modes emit every open window at each trigger, and so need the state of each.
  return { ...query, window: { ...window, sharing: mode === 'append' ? 'sealed' : 'commit' } };
}
