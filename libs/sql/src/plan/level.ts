// One SELECT of a chain in a normal form: stars expanded, aliases and ordinals written out, GROUP BY ALL listed,
// and every column a plain reference to the exact name of an input.

import {
  call,
  cast,
  column,
  columnName,
  constant,
  type Expression,
  findAll,
  identityOf,
  type Modifier,
  mapChildren,
  mapExpressions,
  rewrite,
  type SelectNode,
  select,
  type TableReference,
  withAlias,
} from './ast.ts';
import { Refusal } from './refusal.ts';

export interface Level {
  inputs: string[];
  /** Each has its output name as its alias. */
  items: Expression[];
  where: Expression | null;
  /** Undefined unless the level aggregates. */
  groupBy?: Expression[];
  having: Expression | null;
  qualify: Expression | null;
  modifiers: Modifier[];
}

export type IsAggregate = (expression: Expression) => boolean;

export const isWindowFunction = (expression: Expression): boolean => expression.class === 'WINDOW';
export const isColumn = (expression: Expression): boolean => expression.class === 'COLUMN_REF';

export function namesOf(level: Level): string[] {
  return level.items.map((item) => item.alias ?? '');
}

const TAKES_LAMBDA = /^((list|array)_)?(transform|apply|filter|reduce)$/;

/** No column has such a name, so none is captured when another level's expressions are written into a lambda. */
const parameterName = (name: string): string => `__parameter_${name.toLowerCase()}`;

/** Each key once. Constants decide nothing, but a grouping by them alone still has no row until an event comes. */
export function distinctKeys(keys: readonly Expression[]): Expression[] {
  const varying = keys.filter((key) => findAll(key, isColumn).length > 0).map((key) => withAlias(key, ''));
  if (varying.length === 0 && keys.length > 0) return [cast(constant('VARCHAR', ''), 'VARCHAR')];
  return [...new Map(varying.map((key) => [identityOf(key), key])).values()];
}

function sameName(a: string | undefined, b: string | undefined): boolean {
  return a?.toLowerCase() === b?.toLowerCase();
}

function expandStar(item: Expression, inputs: readonly string[]): Expression[] {
  if (item.class !== 'STAR') return [item];
  const excluded = [...(item.exclude_list ?? []), ...(item.qualified_exclude_list ?? []).map((name) => name.column)];
  return inputs
    .filter((name) => !excluded.some((other) => sameName(name, other)))
    .map((name) => item.replace_list?.find(({ key }) => sameName(key, name))?.value ?? column(name));
}

class Names {
  /** Items that have been resolved so far, by the alias that the user gave them. */
  readonly aliases = new Map<string, Expression>();

  constructor(
    private readonly inputs: readonly string[],
    private readonly tableAlias: string | undefined,
  ) {}

  /** Resolves names to inputs, or else to aliases. `parameters` are those of the enclosing lambdas. */
  resolve(expression: Expression, parameters: readonly string[] = []): Expression {
    if (expression.class === 'POSITIONAL_REFERENCE')
      return withAlias(column(this.inputs[Number(expression.index) - 1]), expression.alias ?? '');
    if (expression.class === 'FUNCTION') return this.resolveCall(expression, parameters);
    const path = expression.column_names;
    if (!path) return mapChildren(expression, (child) => this.resolve(child, parameters));
    if (parameters.some((name) => sameName(name, path[0])))
      return { ...expression, column_names: [parameterName(path[0]), ...path.slice(1)] };

    const [name, ...fields] =
      path.length > 1 && sameName(path[0], this.tableAlias) && this.input(path[1]) ? path.slice(1) : path;
    const input = this.input(name);
    const base = input === undefined ? this.aliases.get(name.toLowerCase()) : column(input);
    if (!base) return expression;
    const value = fields.reduce((parent, field) => call('struct_extract', [parent, constant('VARCHAR', field)]), base);
    return withAlias(value, expression.alias ?? '');
  }

  /** After grouping, a name that is not part of a key or inside an aggregate can only be an alias. */
  resolveGrouped(expression: Expression, keys: ReadonlySet<string>, isAggregate: IsAggregate): Expression {
    return rewrite(expression, (part) => {
      const resolved = this.resolve(part);
      if (isAggregate(part) || TAKES_LAMBDA.test(part.function_name ?? '') || keys.has(identityOf(resolved)))
        return resolved;
      if (!isColumn(part))
        return part.schema || part.function_name === 'struct_pack' || part.class === 'POSITIONAL_REFERENCE'
          ? resolved
          : undefined;
      const aliased = this.aliases.get(columnName(part)?.toLowerCase() ?? '');
      return aliased ? withAlias(aliased, part.alias ?? '') : resolved;
    });
  }

  private resolveCall(called: Expression, parameters: readonly string[]): Expression {
    const { schema = '', function_name: name = '', children = [] } = called;
    // In `value.lower()`, what the parser takes for a schema is the first argument.
    if (this.input(schema) || parameters.some((parameter) => sameName(parameter, schema))) {
      return this.resolveCall(
        { ...called, schema: '', catalog: '', children: [column(schema), ...children] },
        parameters,
      );
    }
    return mapChildren(called, (child) => {
      // Anywhere else, `a -> b` takes a field from JSON.
      const isLambda = child.class === 'LAMBDA' && TAKES_LAMBDA.test(name) && children.indexOf(child) > 0;
      const own = isLambda ? findAll(child.lhs, isColumn).map((parameter) => columnName(parameter) ?? '') : [];
      const resolved = this.resolve(child, [...parameters, ...own]);
      // A field is named after its column, which may be about to lose that name.
      return name === 'struct_pack' && !child.alias ? withAlias(resolved, child.column_names?.at(-1) ?? '') : resolved;
    });
  }

  private input(name: string | undefined): string | undefined {
    return name ? this.inputs.find((input) => sameName(input, name)) : undefined;
  }
}

export function ordinalOf(expression: Expression): number | undefined {
  return expression.class === 'CONSTANT' && expression.value?.type.id === 'INTEGER'
    ? Number(expression.value.value)
    : undefined;
}

function groupKeys(
  node: SelectNode,
  items: Expression[],
  names: Names,
  isAggregate: IsAggregate,
): Expression[] | undefined {
  const aggregates = findAll([items, node.having, node.qualify, node.modifiers], isAggregate);
  const isAll = node.aggregate_handling === 'FORCE_AGGREGATES';
  if (!isAll && aggregates.length === 0 && node.group_sets.length === 0 && !node.having) return undefined;
  const keys = isAll
    ? items.filter((item) => findAll(item, (part) => isAggregate(part) || isWindowFunction(part)).length === 0)
    : node.group_expressions.map((key) => items[(ordinalOf(key) ?? 0) - 1] ?? names.resolve(key));
  return distinctKeys(keys);
}

/** `outputs` are the names that DuckDB's binder gives the node's columns. */
export function levelOf(node: SelectNode, inputs: string[], outputs: string[], isAggregate: IsAggregate): Level {
  const written = node.select_list.flatMap((item) => expandStar(item, inputs));
  const [pattern] = findAll(
    [node.select_list, node.where_clause],
    (part) =>
      part.class === 'STAR' &&
      Boolean(
        part.columns ||
          part.expr ||
          (part.relation_name && !sameName(String(part.relation_name), node.from_table.alias)),
      ),
  );
  if (pattern || written.length !== outputs.length) {
    throw new Refusal('picks columns by a pattern, or expands one into several.', 'List the columns.', pattern);
  }
  const names = new Names(inputs, node.from_table.alias);
  const items = written.map((item, index) => {
    const resolved = withAlias(names.resolve(item), outputs[index]);
    if (item.alias) names.aliases.set(item.alias.toLowerCase(), withAlias(resolved, ''));
    return resolved;
  });

  const groupBy = groupKeys(node, items, names, isAggregate);
  const keys = new Set(groupBy?.map(identityOf));
  const resolveLate = (expression: Expression): Expression =>
    groupBy ? names.resolveGrouped(expression, keys, isAggregate) : names.resolve(expression);
  const resolveOrder = (expression: Expression): Expression => {
    if (expression.class === 'POSITIONAL_REFERENCE') return constant('INTEGER', Number(expression.index));
    const position = written.findLastIndex((item) => item.alias && sameName(item.alias, columnName(expression)));
    return position >= 0 ? constant('INTEGER', position + 1) : resolveLate(expression);
  };
  return {
    inputs,
    items,
    where: node.where_clause && names.resolve(node.where_clause),
    groupBy,
    having: mapExpressions(node.having, resolveLate),
    qualify: mapExpressions(node.qualify, resolveLate),
    modifiers: mapExpressions(node.modifiers, resolveOrder),
  };
}

export function nodeOf(
  { items, where, groupBy = [], having, qualify, modifiers }: Level,
  from: TableReference,
): SelectNode {
  return select(items, from, {
    where_clause: where,
    group_expressions: groupBy,
    group_sets: groupBy.length > 0 ? [groupBy.map((_, index) => index)] : [],
    having,
    qualify,
    modifiers,
  });
}
