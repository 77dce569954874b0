// From a query's text to its levels, checked by DuckDB's parser and binder.

import { quoted } from '@tidemark/common';
import type { Column } from '@tidemark/formats';
import { bindable } from '../select/aggregates.ts';
import { WINDOW_COLUMNS } from '../select/finish.ts';
import type { TableReference } from '../syntax/ast.ts';
import { findAll, type SelectNode, select } from '../syntax/ast.ts';
import type { Binder } from '../syntax/binder.ts';
import { Refusal } from '../syntax/refusal.ts';
import type { TablePlan, WindowPlan } from '../types.ts';
import { chainOf } from './chain.ts';
import { fromClauseOf, InputNames } from './from-clause.ts';
import { type Level, levelOf } from './level.ts';
import { windowOf } from './window-call.ts';

const AGGREGATE_MACROS = /^(geomean|geometric_mean|weighted_avg|wavg|json_group_\w+)$/;

export interface BoundQuery {
  levels: Level[];
  window?: WindowPlan;
  inputs: Column[];
  output: Column[];
  inputNames: InputNames;
}

/** What a query can read. */
export interface Readable {
  events: Column[];
  /** Undefined without event time. */
  timeColumn?: string;
  tables: readonly TablePlan[];
}

/** DuckDB will not bind QUALIFY beside GROUP BY ALL. It has no bearing on the columns, and is checked with the finish. */
function forBinding(node: SelectNode): SelectNode {
  const within = ({ subquery: inner, left, right, ...from }: TableReference): TableReference => ({
    ...from,
    ...(inner && { subquery: { node: forBinding(inner.node) } }),
    ...(left && right && { left: within(left), right: within(right) }),
  });
  return {
    ...bindable({ ...node, from_table: null }),
    from_table: within(node.from_table),
    qualify: node.aggregate_handling === 'FORCE_AGGREGATES' ? null : bindable(node.qualify),
  };
}

/** The bound plan shows what macros and keywords such as current_date call. */
async function checkRepeatable(node: SelectNode, binder: Binder): Promise<void> {
  const plan = JSON.stringify((await binder.boundPlan(await binder.print(forBinding(node)), false)) ?? '');
  const bound = Array.from(plan.matchAll(/"name":"(\w+)","arguments"/g), ([, name]) => name);
  const [written] = findAll(node, (part) => binder.unstableNames.has(part.function_name ?? ''));
  const name = written?.function_name ?? bound.find((called) => binder.unstableNames.has(called));
  if (name === undefined) return;
  const remedy = 'Compute it from the event: use its time or window_end for the clock, and hash(...) for chance.';
  throw new Refusal(`calls ${name}(), which would give another answer in a replay.`, remedy, written);
}

/** Some of DuckDB's aggregates, such as geomean, are macros over others, and look like scalar functions until bound. */
function checkAggregateMacros(node: SelectNode): void {
  const [macro] = findAll(node, (part) => AGGREGATE_MACROS.test(part.function_name ?? ''));
  if (macro)
    throw new Refusal(
      `uses the aggregate ${macro.function_name}, which cannot be streamed.`,
      'Build it from count, sum, avg, min and max.',
      macro,
    );
}

function checkNames(output: readonly Column[]): void {
  const names = output.map(({ name }) => name.toLowerCase());
  const repeated = output.find((_, index) => names.indexOf(names[index]) !== index);
  if (repeated) throw new Refusal(`has two columns named ${quoted(repeated.name)}.`, 'Rename one with AS.');
  const reserved = output.find(({ name }) => name.startsWith('__'));
  if (reserved)
    throw new Refusal(
      `has a column named ${quoted(reserved.name)}.`,
      'Names that begin with `__` are reserved; rename it.',
    );
}

export async function bindQuery(
  sql: string,
  { events, timeColumn, tables }: Readable,
  binder: Binder,
): Promise<BoundQuery> {
  const { links, windowCall } = chainOf(
    await binder.parse(sql),
    tables.map(({ config }) => config.name),
  );
  if (windowCall && timeColumn === undefined) {
    const example = events.find(({ type }) => type.kind === 'timestamp')?.name ?? 'event_time';
    const remedy = `Add \`time: { column: ${example}, watermark: 5m }\`.`;
    throw new Refusal('uses a window, but the pipeline has no event time.', remedy, windowCall);
  }
  const window = windowCall && (await windowOf(windowCall, binder));
  const outermost = links[links.length - 1].node;
  const output = await binder.describe(forBinding(outermost));
  checkNames(output);
  await checkRepeatable(outermost, binder);
  checkAggregateMacros(outermost);

  const inputs = window ? [...events, ...WINDOW_COLUMNS] : events;
  const { select_list: star } = await binder.parse('SELECT *');
  const levels: Level[] = [];
  let names = inputs.map(({ name }) => name);
  const inputNames = new InputNames();
  for (const [index, { node, stream }] of links.entries()) {
    const reader = links[index + 1];
    const columns = reader ? await binder.describe(forBinding(select(star, reader.stream))) : output;
    const outputs = columns.map(({ name }) => name);
    levels.push(
      levelOf(node, fromClauseOf(node.from_table, stream, names, tables, inputNames), outputs, binder.isAggregate),
    );
    names = outputs;
  }
  return { levels, window, inputs, output, inputNames };
}
