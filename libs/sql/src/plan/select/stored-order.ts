// The order in which a query's keys and aggregates are stored. It is a format, and must never change: partials of the
// first release do not name their columns, Redis's HyperLogLogs are numbered by it, and live rows are known by their keys
// in it. It follows from the SQL alone, so the planner is free to order the same keys and aggregates as it likes.

import type { Level } from '../levels/level.ts';
import { findAll, identityOf } from '../syntax/ast.ts';
import type { Binder } from '../syntax/binder.ts';
import type { AggregatePlan, StoredOrder } from '../types.ts';

/** Those that are written come first, each where it is first written. Then come any that the planner has added. */
function inWrittenOrder<Planned>(written: readonly string[], planned: ReadonlyMap<string, Planned>): Planned[] {
  return [...new Set([...written.flatMap((identity) => planned.get(identity) ?? []), ...planned.values()])];
}

/**
 * Keys go as in GROUP BY, and aggregates as in the select list, HAVING, QUALIFY and ORDER BY. `keys` and `aggregates`
 * hold what was planned for each expression of the level, by its identity.
 */
export function orderForStorage(
  { groupBy, items, having, qualify, modifiers }: Level,
  keys: ReadonlyMap<string, number>,
  aggregates: ReadonlyMap<string, AggregatePlan>,
  binder: Binder,
): StoredOrder {
  const calls = findAll({ items, having, qualify, modifiers }, (expression) => binder.isAggregate(expression));
  return {
    keys: inWrittenOrder((groupBy ?? []).map(identityOf), keys),
    aggregates: inWrittenOrder(calls.map(identityOf), aggregates),
  };
}
