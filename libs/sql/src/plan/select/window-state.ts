// Decides how a sliding or session window keeps its state.

import type { Readable } from '../levels/bind-query.ts';
import { call, column } from '../syntax/ast.ts';
import type { Binder } from '../syntax/binder.ts';
import { Refusal } from '../syntax/refusal.ts';
import type { AggregatePlan, GroupingPlan, QueryPlan } from '../types.ts';
import { planAggregate } from './aggregates.ts';
import type { RowExpressions } from './row-expressions.ts';
import { rowExpressionsOf } from './row-steps.ts';

type GroupedPlan = QueryPlan & { grouping: GroupingPlan };

/** Whether an expression over events reads window_start or window_end, which follow the `eventColumnCount` others. */
export function readsWindowColumns(query: QueryPlan, eventColumnCount: number): boolean {
  const isWindowInput = (input: number): boolean => input === eventColumnCount || input === eventColumnCount + 1;
  return query.window !== undefined && rowExpressionsOf(query).some(({ reads }) => reads.some(isWindowInput));
}

export function needsArrivalOrder({ grouping }: QueryPlan): boolean {
  return grouping?.aggregates.some(({ kind }) => kind === 'clamped_sum') ?? false;
}

async function withFragments(
  query: GroupedPlan,
  { events, timeColumn = '' }: Readable,
  rows: RowExpressions,
  binder: Binder,
): Promise<QueryPlan> {
  if (readsWindowColumns(query, events.length)) {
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
  readable: Readable,
  rows: RowExpressions,
  binder: Binder,
): Promise<QueryPlan> {
  const { window, mode } = query;
  if (window?.type === 'session') return withFragments(query, readable, rows, binder);
  if (window?.type !== 'hop' || readsWindowColumns(query, readable.events.length) || needsArrivalOrder(query))
    return query;
  // The other modes emit every open window at each trigger, and so need the state of each.
  return { ...query, window: { ...window, sharing: mode === 'append' ? 'sealed' : 'commit' } };
}
