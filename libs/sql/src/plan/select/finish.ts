// The levels above the groups: what they pass through, and whether they keep windows apart.

import { type Column, TIMESTAMP } from '@tidemark/formats';
import { type Level, queryOf } from '../levels/level.ts';
import { isDistinct, isLimit, windowFunctionsOf } from '../levels/level-rewrites.ts';
import { column, columnName, type Expression, findAll, isUnnest, withAlias } from '../syntax/ast.ts';
import type { Binder } from '../syntax/binder.ts';
import { Refusal } from '../syntax/refusal.ts';
import type { WindowPlan } from '../types.ts';
import { type FinishPlan, GROUPS_TABLE, type Origin, SESSION_END } from '../types.ts';
import { outputOrderOf, rankingOf } from './ranking.ts';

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

/** The keys that reach the output, and that every later grouping and window function is divided by. */
function findPartitionKeys(
  levels: readonly Level[],
  inputOrigins: readonly Origin[][],
  output: readonly Origin[],
): number[] {
  const dividesAll = (key: Origin): boolean =>
    levels.every((level, index) => {
      const divisions = [
        ...(level.groupBy ? [level.groupBy] : []),
        ...windowFunctionsOf(level).map(({ partitions = [] }) => partitions),
      ];
      const isKey = (one: Expression): boolean =>
        inputOrigins[index][level.inputs.indexOf(columnName(one) ?? '')] === key;
      return divisions.every((division) => division.some(isKey));
    });
  return [...new Set(output)].flatMap((origin) => (origin.from === 'key' && dividesAll(origin) ? [origin.index] : []));
}

/** Each session is sealed alone, at its own end, which the levels pass on so that a row can be traced to it. */
function withSessionEnd(levels: readonly Level[]): Level[] {
  if (
    levels.some(
      (level) =>
        level.groupBy ||
        windowFunctionsOf(level).length > 0 ||
        level.modifiers.some((one) => isLimit(one) || isDistinct(one)),
    )
  )
    throw new Refusal(
      'ranks, limits or aggregates sessions, but each is emitted alone, when it ends.',
      `Do that over the query's output, ${OR_COMPLETE}`,
    );
  return levels.map((level, index) => ({
    ...level,
    inputs: index === 0 ? level.inputs : [SESSION_END, ...level.inputs],
    items: [...level.items, withAlias(column(index === 0 ? '__window_end' : SESSION_END), SESSION_END)],
  }));
}

/** `levels` begin with one that reads `groups`. `sealing` is the window, if those are emitted one by one. */
export async function planFinish(
  levels: Level[],
  { columns: groups, hasOneRowEach }: { columns: GroupColumn[]; hasOneRowEach: boolean },
  sealing: WindowPlan | undefined,
  binder: Binder,
): Promise<Finish> {
  const addsSessionEnd = sealing?.type === 'session';
  const sealsWindows = sealing !== undefined && !addsSessionEnd;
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
  const expansions = levels.flatMap((level) => level.expansions);
  const keepsRowCount =
    expansions.length === 0 &&
    findAll(
      levels.map(({ items }) => items),
      isUnnest,
    ).length === 0;
  const looksAcross = levels.some((level) => level.groupBy || windowFunctionsOf(level).length > 0);
  const isOneRowPerGroup = hasOneRowEach && keepsRowCount;
  const isEachRowAlone = keepsRowCount && !picksRows && !looksAcross;
  const isRowWise = hasOneRowEach && isEachRowAlone;
  const onlyPicksColumns =
    isEachRowAlone && modifiers.length === 0 && !origins.includes(COMPUTED) && levels.every((level) => !level.where);

  const node = queryOf(addsSessionEnd ? withSessionEnd(levels) : levels, GROUPS_TABLE);
  const plan: FinishPlan = {
    sql: onlyPicksColumns ? undefined : await binder.print(node),
    columns: groups.map(({ name, type }) => ({ name, type })),
    isRowWise,
    addsSessionEnd,
    tables: expansions.flatMap((one) => (one.type === 'join' ? [one.table.config.name] : [])),
    ranking: isOneRowPerGroup ? rankingOf(levels, inputOrigins) : undefined,
    partitionKeys: picksRows ? [] : findPartitionKeys(levels, inputOrigins, origins),
    order: outputOrderOf(levels[levels.length - 1]),
    isolatesWindows: sealsWindows && (picksRows || !origins.some(isWindowOrigin)),
  };
  return { plan, origins, isOneRowPerGroup };
}
