// Window functions in the order of time. Each operator does those that share a PARTITION BY and an ORDER BY.

import type { ColumnType } from '@tidemark/formats';
import { LONG } from '@tidemark/formats';
import type { Level } from '../levels/level.ts';
import { makeLevel, namesOf } from '../levels/level.ts';
import { windowFunctionsOf } from '../levels/level-rewrites.ts';
import type { OverPlan, OverReference } from '../operators.ts';
import { AGES, OVER_TABLE } from '../operators.ts';
import { checkComparable } from '../select/comparable.ts';
import type { Expression } from '../syntax/ast.ts';
import {
  ascending,
  column,
  columnName,
  constant,
  equals,
  findColumnNames,
  identityOf,
  mapChildren,
  rewrite,
  select,
  table,
  withAlias,
} from '../syntax/ast.ts';
import type { Binder } from '../syntax/binder.ts';
import { Refusal } from '../syntax/refusal.ts';
import type { GraphBuilder } from './graph-builder.ts';
import { InputColumns } from './input-columns.ts';
import { compileOver } from './over-kernels.ts';
import type { Term } from './over-terms.ts';
import { OVER_COLUMNS, OverTerms } from './over-terms.ts';
import type { Relation } from './relation.ts';
import type { ColumnFacts, Scope } from './time-facts.ts';
import { inferFacts } from './time-facts.ts';

export interface OverChoice {
  functions: Expression[];
  /** The partitions, with those that are times last. */
  keys: Expression[];
  /** All the rows of a partition have one time, so they come together, and any function can be computed over them. */
  isInstant: boolean;
  spreadMicros: number;
}

const PICKS_BY_ORDER = /^((first|last|nth|any)(_value)?|arg_?(min|max)|(min|max)_by|list|(array|string)_agg)$/;

const identifyWindow = ({ partitions = [], orders = [] }: Expression): string =>
  identityOf({ class: '', type: '', partitions, orders });

/** The level's first functions that can be streamed, if any can. */
export async function chooseOver(
  { source, levels }: Relation,
  index: number,
  scope: Scope,
  binder: Binder,
): Promise<OverChoice | undefined> {
  const all = source.timing === 'watermark' ? windowFunctionsOf(levels[index]) : [];
  for (const candidate of all) {
    const keys = new Map<Expression, ColumnFacts>();
    for (const key of candidate.partitions ?? []) keys.set(key, await inferFacts(key, scope, binder));
    const facts = [...keys.values()];
    const followsTime = ({ time }: ColumnFacts): boolean =>
      !time?.nullWith && time?.ordersWithin?.every((key) => facts.includes(key)) === true;
    const [order] = candidate.orders ?? [];
    const ordering = order && order.type !== 'DESCENDING' ? await inferFacts(order.expression, scope, binder) : {};
    const isInstant = facts.some(followsTime);
    if (!isInstant && !followsTime(ordering)) continue;
    return {
      functions: all.filter((other) => identifyWindow(other) === identifyWindow(candidate)),
      keys: [...keys].sort(([, a], [, b]) => Number(Boolean(a.time)) - Number(Boolean(b.time))).map(([key]) => key),
      isInstant,
      spreadMicros: ordering.time ? ordering.time.maxMicros - ordering.time.minMicros : 0,
    };
  }
  return undefined;
}

export function refuseOver({ source }: Relation, level: Level): never {
  const [written] = windowFunctionsOf(level);
  const topRows =
    'For the latest or the top rows of each key, write `QUALIFY row_number() OVER (...) <= n`, or the same with rank(), in `mode: update`.';
  if (source.timing === 'watermark')
    throw new Refusal(
      `computes ${written.function_name}() across windows or events in another order than that of time, so no row would ever be final.`,
      `Order by the event time (after a join, the left side's) or window_start, ascending; or add \`PARTITION BY window_start\` (over cumulate, window_end), or set \`mode: complete\` on a windowed query. ${topRows}`,
      written,
    );
  const remedy =
    source.timing === 'none' ? 'Add `time` to the stream.' : 'Bound the join in time, or set `state_ttl` on its query.';
  throw new Refusal(
    `computes ${written.function_name}() over rows with no watermark, so their order is never known.`,
    `${remedy} ${topRows}`,
    written,
  );
}

function dependsOnRowOrder({ type, start, end }: Expression): boolean {
  const countsRows = /^WINDOW_(ROW_NUMBER|LAG|LEAD|NTILE)$/.test(type) || `${start}${end}`.includes('_ROWS');
  return countsRows && !/^WINDOW_(RANK|PERCENT_RANK|CUME_DIST)/.test(type);
}

/** Rows that compare equal go in the order of arrival, wherever that changes the result and SQL allows one more term. */
function withStableOrder(call: Expression): Expression {
  const orders = [...(call.orders ?? []), ...(dependsOnRowOrder(call) ? [ascending(column(OVER_COLUMNS.index))] : [])];
  return { ...call, partitions: [column(OVER_COLUMNS.key)], orders };
}

async function writeSql(terms: readonly Term[], position: Expression | undefined, binder: Binder): Promise<string> {
  const { index, age } = OVER_COLUMNS;
  const items = [column(index)];
  for (const { expression, type } of terms)
    items.push(await binder.template(`CAST($1 AS ${type.sql})`, withStableOrder(expression)));
  if (position) items.push(withStableOrder(position));
  return binder.print(
    select(items, table(OVER_TABLE), { qualify: equals(column(age), constant('INTEGER', AGES.new)) }),
  );
}

/** `values` gives each call as an expression over the terms. A term that is a whole call is computed as it was written. */
async function planReference(
  terms: readonly Term[],
  calls: ReadonlyMap<string, Expression>,
  values: ReadonlyMap<string, Expression>,
  binder: Binder,
): Promise<OverReference> {
  const written = new Map([...values].map(([identity, value]) => [columnName(value), calls.get(identity)]));
  const asWritten = terms.map((term) => ({ ...term, expression: written.get(term.name) ?? term.expression }));
  const all = [...calls.values()];
  const order: string[] = [];
  for (const { expression } of all[0].orders ?? []) order.push(await binder.printExpression(expression));
  const isUnsettled = all.some((call) => PICKS_BY_ORDER.test(call.function_name ?? '') && !dependsOnRowOrder(call));
  return {
    sql: await writeSql(asWritten, undefined, binder),
    order,
    ties: isUnsettled ? 'unsettled' : all.some(dependsOnRowOrder) ? 'arrival' : 'irrelevant',
  };
}

/** Adds the operator for the chosen functions of a level, and returns what is left of the relation. */
export async function addOver(
  relation: Relation,
  index: number,
  choice: OverChoice,
  builder: GraphBuilder,
): Promise<Relation> {
  const { binder, inputNames, config } = builder;
  const level = relation.levels[index];
  const given = new InputColumns(inputNames);
  const keys = choice.keys.map((key) => given.add(key));
  const calls = new Map(
    choice.functions.map((written) => [
      identityOf(written),
      mapChildren({ ...written, alias: '', partitions: [] }, (part) =>
        findColumnNames(part).size > 0 ? given.refer(part) : part,
      ),
    ]),
  );
  const clauses = { items: level.items, qualify: level.qualify, modifiers: level.modifiers };
  const stillRead = findColumnNames(
    rewrite(clauses, (part) => (calls.has(identityOf(part)) ? constant('NULL') : undefined)),
  );
  for (const name of level.inputs.filter((input) => stillRead.has(input))) given.add(column(name));
  const prepared = makeLevel(level.inputs, given.items, { expansions: level.expansions, where: level.where });
  const input = await builder.addSelect(
    { ...relation, levels: [...relation.levels.slice(0, index), prepared] },
    { dropsLate: true },
  );
  for (const [at, key] of choice.keys.entries()) checkComparable(key, input.columns[keys[at]].type);

  const names = namesOf(prepared);
  const typeOf = async (expression: Expression): Promise<ColumnType> =>
    (await builder.describe({ source: input, levels: [makeLevel(names, [withAlias(expression, 'value')])] }))[0].type;
  const gathered = new OverTerms(builder, typeOf, choice.isInstant ? 'instant' : choice.spreadMicros);
  const values = new Map<string, Expression>();
  for (const [identity, call] of calls) values.set(identity, await gathered.add(call));
  const { terms, retention } = gathered;

  const read = findColumnNames([...calls.values()]);
  const operands = names.flatMap((name, at) => (read.has(name) ? [at] : []));
  const results = terms.map(({ name, type }) => ({ name, type }));
  const running = terms.flatMap(({ isRunning }, at) => (isRunning ? [at] : []));
  const [{ orders = [] }] = calls.values();
  // Rows are released by time. Where the order is finer than that, DuckDB says which of them comes last.
  const givesPosition = retention.rows > 0 && (orders.length > 1 || choice.spreadMicros > 0);
  const position = givesPosition ? { ...(await binder.template('row_number() OVER ()')), orders } : undefined;
  // Without positions, earlier rows of one time are held as they came, and only DuckDB sorts them again.
  const holdsUnsortedTies = orders.length > 1 && !givesPosition && retention.micros > 0;
  const needsDuck = choice.isInstant || choice.spreadMicros > 0 || holdsUnsortedTies;
  const functions: string[] = [];
  for (const written of choice.functions) functions.push(await binder.printExpression(written));
  const operator = builder.add<OverPlan>({
    ...builder.nextNode([input], [...input.columns, ...results]),
    type: 'over',
    keys: [keys],
    maxStateBytes: config.limits.maxStateBytes,
    functions: [...new Set(functions)],
    operands,
    results,
    running,
    sql: await writeSql(terms, position, binder),
    table: [
      ...Object.values(OVER_COLUMNS).map((name) => ({ name, type: LONG })),
      ...operands.map((at) => input.columns[at]),
      ...running.map((at) => results[at]),
    ],
    givesPosition,
    retention,
    reference: await planReference(terms, calls, values, binder),
    compiled: needsDuck ? undefined : await compileOver(terms, orders, input.columns, binder),
  });
  await binder.connection.load(OVER_TABLE, operator.table, []);
  await binder.describe(operator.sql);

  const { items, qualify, modifiers } = rewrite(clauses, (part) => {
    const value = values.get(identityOf(part));
    return value && withAlias(value, part.alias ?? '');
  });
  const reader = makeLevel(
    operator.columns.map(({ name }) => name),
    items,
    { qualify, modifiers },
  );
  const above = windowFunctionsOf(reader).length > 0 ? reader : { ...reader, qualify: null, where: qualify };
  const source = { ...input, operator, columns: operator.columns, facts: [...input.facts, ...results.map(() => ({}))] };
  return { source, levels: [above, ...relation.levels.slice(index + 1)] };
}
