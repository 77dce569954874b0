import type { Column } from '@tidemark/formats';
import type { OutputMode, QueryConfig } from '@tidemark/pipeline';
import { column, columnName, conjunctsOf, type Expression, rewrite, withAlias } from './ast.ts';
import { bindQuery } from './bind-query.ts';
import type { Binder } from './binder.ts';
import { isWindowOrigin, planFinish, WINDOW_COLUMNS } from './finish.ts';
import { planGrouping } from './grouping.ts';
import { type Level, namesOf } from './level.ts';
import { distinctAsGrouping, isPerEvent, withEventsKept, withTiesSettled } from './level-rewrites.ts';
import { planReference } from './reference.ts';
import { Refusal } from './refusal.ts';
import { RowExpressions } from './row-expressions.ts';
import { type Origin, type QueryPlan, ROWS_TABLE } from './types.ts';

/** The columns that a level offers to the next, as expressions over the event. */
type Definitions = ReadonlyMap<string, Expression>;

function inlined(expression: Expression, definitions: Definitions): Expression {
  return rewrite(expression, (part) => {
    const definition = definitions.get(columnName(part) ?? '');
    return definition && withAlias(definition, part.alias ?? '');
  });
}

/** The levels from the first that needs state upwards, beginning with one that groups. */
function statefulLevels([first, ...above]: Level[], definitions: Definitions, isWindowed: boolean): Level[] {
  const level = distinctAsGrouping(first);
  if (level.groupBy) return [level, ...above].map(withTiesSettled);
  const isWindowInput = (input: string): boolean =>
    WINDOW_COLUMNS.some(({ name }) => name === columnName(inlined(column(input), definitions)));
  const windowInputs = isWindowed ? level.inputs.filter(isWindowInput) : [];
  if (windowInputs.length > 0) return [...withEventsKept(level, windowInputs), ...above].map(withTiesSettled);
  throw new Refusal(
    'orders, limits or ranks single events, but a stream has no end.',
    'Aggregate first, or read from `tumble(events, ...)` to rank within each window.',
  );
}

function modeOf({ mode }: QueryConfig, isGrouped: boolean, isWindowed: boolean): OutputMode {
  if (!isGrouped) {
    if (mode !== 'complete') return 'append';
    throw new Refusal('has no aggregate, so its complete result would be every event.', 'Use `mode: append`.', 'mode');
  }
  if (isWindowed || mode !== 'append') return mode ?? (isWindowed ? 'append' : 'update');
  throw new Refusal(
    'aggregates without a window, so no row is ever final enough to append.',
    'Use `mode: update` or `mode: complete`, or group by a window.',
    'mode',
  );
}

export async function planQuery(
  config: QueryConfig,
  events: Column[],
  hasEventTime: boolean,
  binder: Binder,
): Promise<QueryPlan> {
  const { levels, window, inputs, output } = await bindQuery(config.sql, events, hasEventTime, binder);
  await binder.session.load(ROWS_TABLE, inputs, []);
  const rows = new RowExpressions(binder, inputs);
  let definitions: Definitions = new Map();
  const addFilters = async (level: Level): Promise<void> => {
    for (const condition of conjunctsOf(level.where)) await rows.addFilter(inlined(condition, definitions));
  };

  const firstStateful = levels.findIndex((level) => !isPerEvent(level));
  const perEvent = firstStateful < 0 ? levels : levels.slice(0, firstStateful);
  for (const level of perEvent) {
    await addFilters(level);
    definitions = new Map(level.items.map((item, index) => [namesOf(level)[index], inlined(item, definitions)]));
  }
  const mode = modeOf(config, firstStateful >= 0, window !== undefined);
  const common = {
    name: config.name,
    config,
    mode,
    window,
    inputs,
    output,
    filters: rows.filters,
    values: rows.values,
  };
  if (firstStateful < 0) {
    const origins: Origin[] = [];
    for (const value of definitions.values()) origins.push({ from: 'value', index: await rows.addValue(value) });
    return { ...common, origins, reference: await planReference(levels, binder) };
  }

  const stateful = statefulLevels(levels.slice(firstStateful), definitions, window !== undefined);
  await addFilters(stateful[0]);
  const grouping = await planGrouping(
    stateful[0],
    (part) => inlined(part, definitions),
    window !== undefined,
    rows,
    binder,
  );
  if (window && !grouping.hasWindowKey) {
    throw new Refusal(
      'reads from a window, but does not group by it.',
      'Add window_start itself to GROUP BY; an expression of it may be the same for several windows.',
    );
  }
  const sealsWindows = window !== undefined && mode !== 'complete';
  const finish = await planFinish([grouping.reader, ...stateful.slice(1)], grouping.columns, sealsWindows, binder);
  const { origins } = finish;
  const keyColumns = grouping.keys.map((_, key) =>
    origins.findIndex((origin) => origin.from === 'key' && origin.index === key),
  );
  return {
    ...common,
    grouping: { keys: grouping.keys, aggregates: grouping.aggregates, finish: finish.plan },
    origins,
    keyColumns: finish.isOneRowPerGroup && !keyColumns.includes(-1) ? keyColumns : undefined,
    windowColumn: origins.some(isWindowOrigin) ? origins.findIndex(isWindowOrigin) : undefined,
    reference: await planReference([...perEvent, ...stateful], binder),
  };
}
