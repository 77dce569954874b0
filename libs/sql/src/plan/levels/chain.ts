// A query that can stream is a chain of SELECTs, each reading the one below, down to `events` or a window over it.

import { findAll, type SelectNode, subquery, type TableReference, table } from '../syntax/ast.ts';
import { sameName } from '../syntax/names.ts';
import { Refusal } from '../syntax/refusal.ts';
import { isListFunction, streamIn, withOperand } from './from-operands.ts';

export const EVENTS_TABLE = 'events';
export const WINDOWED_TABLE = '__windowed';

/** A SELECT, and the operand of its FROM that is the stream. */
export interface Link {
  node: SelectNode;
  stream: TableReference;
}

export interface Chain {
  /** From the innermost SELECT outwards, with every WITH written in place and a plain table for the window. */
  links: Link[];
  /** The call of the window function, if there is one. */
  windowCall?: TableReference;
}

type Definitions = SelectNode['cte_map']['map'];

function checkUnsampled({ sample }: { sample?: unknown }): void {
  if (sample)
    throw new Refusal(
      'takes a sample, which would differ in a replay.',
      'Filter on a hash, such as `hash(user_id) % 100 = 0`.',
    );
}

function checkClauses(node: SelectNode): void {
  if (node.type !== 'SELECT_NODE') {
    throw new Refusal(
      'uses UNION, another set operation or recursion, which cannot be streamed.',
      'Write a query for each part.',
    );
  }
  checkUnsampled(node);
  if (node.group_sets.length > 1) {
    throw new Refusal(
      'uses ROLLUP, CUBE or GROUPING SETS, which are not supported.',
      'Write a query for each grouping.',
    );
  }
  const [inner] = findAll({ ...node, cte_map: null }, (expression) => expression.class === 'SUBQUERY');
  if (inner) {
    const remedy =
      'Use a subquery only in FROM. For a fixed list write `IN (...)`, for a lookup table JOIN, and for a total, `sum(...) OVER (...)`.';
    throw new Refusal('has a subquery in an expression, which cannot be streamed.', remedy, inner);
  }
}

function chainBelow(
  from: TableReference,
  definitions: Definitions,
  tableNames: readonly string[],
): Chain & { from: TableReference } {
  checkUnsampled(from);
  const nest = (inner: Chain, alias?: string, columns?: string[]): Chain & { from: TableReference } => ({
    ...inner,
    from: subquery(inner.links[inner.links.length - 1].node, alias, columns),
  });
  if (from.subquery)
    return nest(chainOf(from.subquery.node, tableNames, definitions), from.alias, from.column_name_alias);

  const name = from.table_name?.toLowerCase();
  const index = definitions.findLastIndex(({ key }) => key.toLowerCase() === name);
  if (index >= 0) {
    const { query, aliases } = definitions[index].value;
    const columns = from.column_name_alias?.length ? from.column_name_alias : aliases;
    return nest(chainOf(query.node, tableNames, definitions.slice(0, index)), from.alias || from.table_name, columns);
  }
  if (from.column_name_alias?.length)
    throw new Refusal('renames columns in FROM.', 'Rename them with AS in the SELECT.', from);
  if (name === EVENTS_TABLE) return { links: [], from: table(EVENTS_TABLE, from.alias || EVENTS_TABLE) };

  const called = from.function?.function_name;
  if (called === 'tumble' || called === 'hop' || called === 'session') {
    if (definitions.some(({ key }) => key.toLowerCase() === EVENTS_TABLE)) {
      throw new Refusal(
        'redefines `events` and puts a window over it.',
        'Give the WITH query another name, and put the window inside it.',
        from,
      );
    }
    return { links: [], from: table(WINDOWED_TABLE, from.alias || EVENTS_TABLE), windowCall: from };
  }
  const what =
    from.type === 'EMPTY'
      ? 'has no FROM.'
      : `reads ${from.table_name ?? called ?? 'something'}, which is not the stream.`;
  throw new Refusal(what, 'Read from `events`, or from `tumble(events, INTERVAL 5 MINUTE)`.', from);
}

export function chainOf(node: SelectNode, tableNames: readonly string[], outerDefinitions: Definitions = []): Chain {
  checkClauses(node);
  const definitions = [...outerDefinitions, ...node.cte_map.map];
  const isLookup = ({ table_name: name, sample }: TableReference): boolean =>
    !sample && tableNames.some((other) => sameName(name, other)) && !definitions.some(({ key }) => sameName(key, name));
  const written = streamIn(node.from_table, (reference) => !isLookup(reference) && !isListFunction(reference));
  const { links, from: stream, windowCall } = chainBelow(written, definitions, tableNames);
  const plain = { ...node, cte_map: { map: [] }, from_table: withOperand(node.from_table, written, stream) };
  return { links: [...links, { node: plain, stream }], windowCall };
}
