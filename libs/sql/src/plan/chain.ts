// A query that can stream is a chain of SELECTs, each reading the one below, down to `events` or a window over it.

import { formatDuration, MICROS_PER_DAY, MICROS_PER_MS } from '@tidemark/common';
import { columnName, findAll, type SelectNode, subquery, type TableReference, table } from './ast.ts';
import type { Binder } from './binder.ts';
import { Refusal } from './refusal.ts';
import type { WindowPlan } from './types.ts';

export const EVENTS_TABLE = 'events';
export const WINDOWED_TABLE = '__windowed';
const MAX_WINDOW_DAYS = 3650;
const TUMBLE_EXAMPLE = 'Write it like `tumble(events, INTERVAL 5 MINUTE)`.';

export interface Chain {
  /** From the innermost SELECT outwards, with every WITH written in place and a plain table for the window. */
  nodes: SelectNode[];
  /** The call of the window function, if there is one. */
  windowCall?: TableReference;
}

type Definitions = SelectNode['cte_map']['map'];

function checkClauses(node: SelectNode): void {
  if (node.type !== 'SELECT_NODE') {
    throw new Refusal(
      'uses UNION, another set operation or recursion, which cannot be streamed.',
      'Write a query for each part.',
    );
  }
  if (node.sample || node.from_table.sample) {
    throw new Refusal(
      'takes a sample, which would differ in a replay.',
      'Filter on a hash, such as `hash(user_id) % 100 = 0`.',
    );
  }
  if (node.group_sets.length > 1) {
    throw new Refusal(
      'uses ROLLUP, CUBE or GROUPING SETS, which are not supported.',
      'Write a query for each grouping.',
    );
  }
  const [inner] = findAll(
    { ...node, from_table: null, cte_map: null },
    (expression) => expression.class === 'SUBQUERY',
  );
  if (inner) {
    const remedy =
      'Use a subquery only in FROM. For a fixed list write `IN (...)`, and for a total, `sum(...) OVER (...)`.';
    throw new Refusal('has a subquery in an expression, which cannot be streamed.', remedy, inner);
  }
}

function chainBelow(from: TableReference, definitions: Definitions): Chain & { from: TableReference } {
  const nest = (inner: Chain, alias?: string, columns?: string[]): Chain & { from: TableReference } => ({
    ...inner,
    from: subquery(inner.nodes[inner.nodes.length - 1], alias, columns),
  });
  if (from.subquery) return nest(chainOf(from.subquery.node, definitions), from.alias, from.column_name_alias);

  const name = from.table_name?.toLowerCase();
  const index = definitions.findLastIndex(({ key }) => key.toLowerCase() === name);
  if (index >= 0) {
    const { query, aliases } = definitions[index].value;
    const columns = from.column_name_alias?.length ? from.column_name_alias : aliases;
    return nest(chainOf(query.node, definitions.slice(0, index)), from.alias || from.table_name, columns);
  }
  if (from.column_name_alias?.length)
    throw new Refusal('renames columns in FROM.', 'Rename them with AS in the SELECT.', from);
  if (name === EVENTS_TABLE) return { nodes: [], from: table(EVENTS_TABLE, from.alias || EVENTS_TABLE) };

  const called = from.function?.function_name;
  if (called === 'tumble') {
    if (definitions.some(({ key }) => key.toLowerCase() === EVENTS_TABLE)) {
      throw new Refusal(
        'redefines `events` and puts a window over it.',
        'Give the WITH query another name, and put the window inside it.',
        from,
      );
    }
    return { nodes: [], from: table(WINDOWED_TABLE, from.alias || EVENTS_TABLE), windowCall: from };
  }
  if (called === 'hop' || called === 'session')
    throw new Refusal(`uses ${called}, which is not supported yet.`, 'Use tumble.', from);
  if (from.type === 'JOIN')
    throw new Refusal('uses a join, which is not supported yet.', 'Read from `events` alone.', from);
  const what =
    from.type === 'EMPTY'
      ? 'has no FROM.'
      : `reads ${from.table_name ?? called ?? 'something'}, which is not the stream.`;
  throw new Refusal(what, 'Read from `events`, or from `tumble(events, INTERVAL 5 MINUTE)`.', from);
}

export function chainOf(node: SelectNode, outerDefinitions: Definitions = []): Chain {
  checkClauses(node);
  const { nodes, from, windowCall } = chainBelow(node.from_table, [...outerDefinitions, ...node.cte_map.map]);
  return { nodes: [...nodes, { ...node, cte_map: { map: [] }, from_table: from }], windowCall };
}

export async function windowOf(call: TableReference, binder: Binder): Promise<WindowPlan> {
  const [stream, size, zone] = call.function?.children ?? [];
  if (
    !size ||
    columnName(size) ||
    size.function_name === 'descriptor' ||
    columnName(stream)?.toLowerCase() !== EVENTS_TABLE
  ) {
    throw new Refusal('calls tumble with other arguments than the stream and a size.', TUMBLE_EXAMPLE, call);
  }
  if (zone) throw new Refusal('gives tumble a zone, which is not supported yet.', TUMBLE_EXAMPLE, call);

  const sql = `SELECT CAST(${await binder.printExpression(size)} AS INTERVAL)`;
  const [[interval]] = await binder.session.rows(sql).catch(() => [[null]]);
  if (!(interval instanceof Object && 'micros' in interval)) {
    throw new Refusal('gives tumble a size that is not an interval.', TUMBLE_EXAMPLE, call);
  }
  if (interval.months !== 0) {
    throw new Refusal('has a window of months or years, which vary in length.', 'Give the size in days.', call);
  }
  const sizeMicros = Number(interval.days) * MICROS_PER_DAY + Number(interval.micros);
  if (sizeMicros <= 0 || sizeMicros % MICROS_PER_MS !== 0 || sizeMicros > MAX_WINDOW_DAYS * MICROS_PER_DAY) {
    const remedy = `Give whole milliseconds, from 1ms to ${MAX_WINDOW_DAYS}d.`;
    throw new Refusal(`has a window of ${formatDuration(sizeMicros / MICROS_PER_MS)}.`, remedy, call);
  }
  return { type: 'tumble', sizeMicros };
}
