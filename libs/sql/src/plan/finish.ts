// The levels above the groups: what they pass through, and whether they keep windows apart.

import { type Column, TIMESTAMP } from '@tidemark/formats';
import { columnName, type Expression, findAll, subquery, table } from './ast.ts';
import type { Binder } from './binder.ts';
import { type Level, nodeOf } from './level.ts';
import { isDistinct, isLimit, isUnnest, windowFunctionsOf } from './level-rewrites.ts';
import { outputOrderOf, rankingOf } from './ranking.ts';
import { Refusal } from './refusal.ts';
import { type FinishPlan, GROUPS_TABLE, type Origin } from './types.ts';

export const WINDOW_COLUMNS: readonly Column[] = [
  { name: 'window_start', type: TIMESTAMP },
  { name: 'window_end', type: TIMESTAMP },
];
export const COMPUTED: Origin = { from: 'expression' };
const OR_COMPLETE = 'or set `mode: complete`, which keeps every window open.';

export const isWindowOrigin = (origin: Origin): boolean =>
  origin.from === 'window_start' || origin.from === 'window_end';

export interface GroupColumn extends Column {
  origin: Origin;
}

export interface Finish {
  plan: FinishPlan;
  origins: Origin[];
  /** No two output rows come from the same group. */
  isOneRowPerGroup: boolean;
}

/** Sealed windows are gone, so no row may depend on two of them. */
function checkWindowsStayApart(level: Level, isWindowColumn: (expression: Expression) => boolean): void {
  const crossing = windowFunctionsOf(level).find(({ partitions = [] }) => !partitions.some(isWindowColumn));
  if (crossing) {
    const what = `computes ${crossing.function_name}() across windows, but each window is emitted alone.`;
    throw new Refusal(what, `Add \`PARTITION BY window_start\`, ${OR_COMPLETE}`, crossing);
  }
  if (level.groupBy && !level.groupBy.some(isWindowColumn)) {
    throw new Refusal(
      'aggregates again across windows, but each window is emitted alone.',
      `Group by window_start, ${OR_COMPLETE}`,
    );
  }
}

/** `levels` begin with one that reads `groups`. `sealsWindows` is whether windows are emitted one by one. */
export async function planFinish(
  levels: Level[],
  groups: GroupColumn[],
  sealsWindows: boolean,
  binder: Binder,
): Promise<Finish> {
  let origins = groups.map((column) => column.origin);
  const inputOrigins: Origin[][] = [];
  for (const level of levels) {
    inputOrigins.push(origins);
    const below = origins;
    const originOf = (expression: Expression): Origin =>
      below[level.inputs.indexOf(columnName(expression) ?? '')] ?? COMPUTED;
    if (sealsWindows) checkWindowsStayApart(level, (expression) => isWindowOrigin(originOf(expression)));
    origins = level.items.map(originOf);
  }

  const modifiers = levels.flatMap((level) => level.modifiers);
  const picksRows = modifiers.some((modifier) => isLimit(modifier) || isDistinct(modifier));
  const isOneRowPerGroup = findAll(levels, isUnnest).length === 0;
  const looksAcross = levels.some((level) => level.groupBy || windowFunctionsOf(level).length > 0);
  const isRowWise = isOneRowPerGroup && !picksRows && !looksAcross;
  const onlyPicksColumns =
    isRowWise && modifiers.length === 0 && !origins.includes(COMPUTED) && levels.every((level) => !level.where);

  const [first, ...above] = levels;
  const node = above.reduce((inner, level) => nodeOf(level, subquery(inner)), nodeOf(first, table(GROUPS_TABLE)));
  const plan: FinishPlan = {
    sql: onlyPicksColumns ? undefined : await binder.print(node),
    columns: groups.map(({ name, type }) => ({ name, type })),
    isRowWise,
    ranking: isOneRowPerGroup ? rankingOf(levels, inputOrigins) : undefined,
    order: outputOrderOf(levels[levels.length - 1]),
    isolatesWindows: sealsWindows && (picksRows || !origins.some(isWindowOrigin)),
  };
  return { plan, origins, isOneRowPerGroup };
}
