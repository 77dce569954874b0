// Changes to a chain's levels that keep its meaning and make it fit to stream.

import {
  ascending,
  call,
  column,
  columnName,
  constant,
  type Expression,
  findAll,
  identityOf,
  isColumn,
  isUnnest,
  isWindowFunction,
  type Modifier,
  mapChildren,
  rewrite,
  withAlias,
} from '../syntax/ast.ts';
import type { InputNames } from './from-clause.ts';
import { distinctKeys, type Level, namesOf } from './level.ts';

/** Window functions whose answer depends on the order of rows that compare equal. */
const ORDER_SENSITIVE = /^WINDOW_(ROW_NUMBER|LEAD|LAG|NTILE)$/;

export const isLimit = (modifier: Modifier): boolean => modifier.type.startsWith('LIMIT');
export const isDistinct = (modifier: Modifier): boolean => modifier.type === 'DISTINCT_MODIFIER';

export function windowFunctionsOf(level: Level): Expression[] {
  return findAll([level.items, level.qualify, level.modifiers], isWindowFunction);
}

/** Whether the level can be applied to each event alone. */
export function isPerEvent(level: Level): boolean {
  return !level.groupBy && level.modifiers.length === 0 && windowFunctionsOf(level).length === 0;
}

/** Splits a level whose items unnest the events into one that filters, and one that unnests as an expansion. */
export function withUnnestsExpanded(level: Level, inputNames: InputNames): Level[] {
  const written = findAll(level.items, isUnnest);
  if (written.length === 0 || level.groupBy || windowFunctionsOf(level).length > 0) return [level];
  const calls = [...new Map(written.map((one) => [identityOf(one), withAlias(one, '')])).values()];
  const added = calls.map(() => inputNames.next('unnest', 'item'));
  const upper = rewrite({ items: level.items, modifiers: level.modifiers }, (part) => {
    const index = isUnnest(part) ? calls.findIndex((one) => identityOf(one) === identityOf(part)) : -1;
    return index < 0 ? undefined : withAlias(column(added[index]), part.alias ?? '');
  });
  const items = level.inputs.map((name) => withAlias(column(name), name));
  return [
    { ...level, items, modifiers: [] },
    {
      ...level,
      ...upper,
      inputs: [...level.inputs, ...added],
      expansions: [{ type: 'unnest', calls, inputs: added }],
      where: null,
    },
  ];
}

/** SELECT DISTINCT over events is a grouping by every column. */
export function distinctAsGrouping(level: Level): Level {
  const distinct = level.modifiers.find(isDistinct);
  if (!distinct || distinct.distinct_on_targets?.length || level.groupBy || windowFunctionsOf(level).length > 0)
    return level;
  return {
    ...level,
    groupBy: distinctKeys(level.items),
    modifiers: level.modifiers.filter((modifier) => modifier !== distinct),
  };
}

/**
 * A level that ranks a window's events needs them kept until the window is sealed. This puts a level under it that
 * counts each distinct event, and then repeats it that many times.
 */
export function withEventsKept(level: Level, windowInputs: readonly string[]): Level[] {
  const used = new Set(findAll([level.items, level.qualify, level.modifiers], isColumn).map(columnName));
  const kept = level.inputs.filter((name) => used.has(name) || windowInputs.includes(name));
  const copies = call('unnest', [call('range', [call('count_star', [])])]);
  const keeper: Level = {
    inputs: level.inputs,
    expansions: level.expansions,
    items: [...kept.map((name) => withAlias(column(name), name)), withAlias(copies, '__copy')],
    where: level.where,
    groupBy: kept.map(column),
    having: null,
    qualify: null,
    modifiers: [],
  };
  return [keeper, { ...level, inputs: namesOf(keeper), expansions: [], where: null }];
}

/** Settles ties by the other columns, so that a Top-N is the same in every run, on every store. */
export function withTiesSettled(level: Level): Level {
  const tieBreakers = (level.groupBy ?? level.inputs.map(column)).map(ascending);
  const settle = (expression: Expression): Expression | undefined =>
    ORDER_SENSITIVE.test(expression.type)
      ? {
          ...mapChildren(expression, (child) => rewrite(child, settle)),
          orders: [...(expression.orders ?? []), ...tieBreakers],
        }
      : undefined;
  const settled = { ...level, items: rewrite(level.items, settle), qualify: rewrite(level.qualify, settle) };

  const picksRows = level.modifiers.some((modifier) => isLimit(modifier) || modifier.distinct_on_targets?.length);
  const orders = level.modifiers.find((modifier) => modifier.orders)?.orders ?? [];
  if (!picksRows || orders.some(({ expression }) => expression.class === 'STAR')) return settled;
  const byOutput = level.items.map((_, index) => ascending(constant('INTEGER', index + 1)));
  const order = { type: 'ORDER_MODIFIER', orders: [...orders, ...byOutput] };
  return { ...settled, modifiers: [...level.modifiers.filter(isDistinct), order, ...level.modifiers.filter(isLimit)] };
}
