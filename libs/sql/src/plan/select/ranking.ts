// Recognises a plain Top-N, which update mode can keep current from its leaders and the groups that changed.

import { type Level, ordinalOf } from '../levels/level.ts';
import { isDistinct, isLimit, windowFunctionsOf } from '../levels/level-rewrites.ts';
import { columnName, type Expression, identityOf, isWindowFunction, type Ordering } from '../syntax/ast.ts';
import type { FinishPlan, Origin } from '../types.ts';

const isDescending = ({ type }: Ordering): boolean => type === 'DESCENDING';

/** The rank that a condition of the form `rank <= 3`, `rank < 4` or `rank = 1` bounds. */
function boundedBy({ type, left, right }: Expression): Expression | undefined {
  const bound = right && ordinalOf(right);
  const isUpperBound = /^COMPARE_LESSTHAN/.test(type) ? bound !== undefined : type === 'COMPARE_EQUAL' && bound === 1;
  return isUpperBound ? left : undefined;
}

/** The one place where the levels pick rows: the level, and what it partitions and orders by. */
function pickingOf(
  levels: readonly Level[],
): { index: number; partitions: Expression[]; orders: Ordering[] } | undefined {
  const conditions = levels.flatMap(({ where, qualify }, index) =>
    [where, qualify].flatMap((condition) => (condition ? [{ condition, index }] : [])),
  );
  const limits = levels.flatMap(({ modifiers }, index) => modifiers.filter(isLimit).map((limit) => ({ limit, index })));
  const ranks = levels.flatMap((level, index) => windowFunctionsOf(level).map((rank) => ({ rank, index })));
  if (conditions.length + limits.length !== 1) return undefined;
  if (limits.length === 1) {
    const [{ limit, index }] = limits;
    const orders = levels[index].modifiers.find((modifier) => modifier.orders)?.orders;
    return limit.type === 'LIMIT_MODIFIER' && !limit.offset && orders && ranks.length === 0
      ? { index, partitions: [], orders }
      : undefined;
  }
  const [{ condition, index: filtering }] = conditions;
  const bounded = boundedBy(condition);
  const named = bounded && levels[filtering - 1]?.items[levels[filtering].inputs.indexOf(columnName(bounded) ?? '')];
  const rank = named ?? bounded;
  if (!rank || !isWindowFunction(rank) || !/^WINDOW_(ROW_NUMBER|RANK)$/.test(rank.type)) return undefined;
  const { index } = ranks[0];
  if (ranks.some((other) => other.index !== index || identityOf(other.rank) !== identityOf(rank))) return undefined;
  return { index, partitions: rank.partitions ?? [], orders: rank.orders ?? [] };
}

/** `inputOrigins` gives, for each level, where its inputs come from. */
export function rankingOf(levels: readonly Level[], inputOrigins: readonly Origin[][]): FinishPlan['ranking'] {
  const picking = levels.some((level) => level.groupBy || level.modifiers.some(isDistinct))
    ? undefined
    : pickingOf(levels);
  if (!picking) return undefined;
  const { items, inputs } = levels[picking.index];
  const originOf = (term: Expression): Origin | undefined => {
    const value = items[(ordinalOf(term) ?? 0) - 1] ?? term;
    return inputOrigins[picking.index][inputs.indexOf(columnName(value) ?? '')];
  };
  const isFixed = (origin: Origin | undefined): boolean =>
    origin !== undefined && origin.from !== 'aggregate' && origin.from !== 'expression';
  if (!picking.partitions.map(originOf).every(isFixed)) return undefined;

  const ranking: FinishPlan['ranking'] = [];
  const unseenKeys = new Set(inputOrigins[0].flatMap((origin) => (origin.from === 'key' ? [origin.index] : [])));
  for (const order of picking.orders) {
    const origin = originOf(order.expression);
    if (origin?.from === 'aggregate') ranking.push({ aggregate: origin.index, isDescending: isDescending(order) });
    else if (!isFixed(origin)) return undefined;
    // Once every key has been compared, no two groups are equal, and later terms decide nothing.
    if (origin?.from === 'key' && unseenKeys.delete(origin.index) && unseenKeys.size === 0) break;
  }
  return ranking;
}

export function outputOrderOf({ items, modifiers }: Level): FinishPlan['order'] {
  const terms = (modifiers.find((modifier) => modifier.orders)?.orders ?? []).map((order) => {
    const same = items.findIndex((item) => identityOf(item) === identityOf(order.expression));
    return { column: (ordinalOf(order.expression) ?? same + 1) - 1, isDescending: isDescending(order) };
  });
  const firstUnknown = terms.findIndex(({ column }) => column < 0);
  return firstUnknown < 0 ? terms : terms.slice(0, firstUnknown);
}
