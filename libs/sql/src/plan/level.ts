// One SELECT of a chain in a normal form: stars expanded, aliases and ordinals written out, GROUP BY ALL listed,
// and every column a plain reference to the exact name of an input.

import {
  call,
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
    if (expression.class === 'LAMBDA' && expression.expr && findAll(expression.expr, isColumn).length > 0) {
      const own = findAll(expression.lhs, isColumn).map((parameter) => columnName(parameter) ?? '');
      // `a -> b` is JSON extraction, not a lambda, when its right side does not use the left.
      const isLambda =
        findAll(expression.expr, (inner) => own.some((name) => sameName(name, inner.column_names?.[0]))).length > 0;
      if (isLambda) return { ...expression, expr: this.resolve(expression.expr, [...parameters, ...own]) };
    }
    if (expression.class === 'FUNCTION' && this.input(expression.schema)) {
      const children = [column(expression.schema ?? ''), ...(expression.children ?? [])];
      return this.resolve({ ...expression, schema: '', catalog: '', children }, parameters);
    }
    const path = expression.column_names;
    if (!path) return mapChildren(expression, (child) => this.resolve(child, parameters));
    if (parameters.some((name) => sameName(name, path[0])))
      return { ...expression, class: 'COLUMN_REF', is_parameter: true };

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
      if (isAggregate(part) || part.class === 'LAMBDA' || keys.has(identityOf(resolved))) return resolved;
      if (!isColumn(part)) return part.schema ? resolved : undefined;
      const aliased = this.aliases.get(columnName(part)?.toLowerCase() ?? '');
      return aliased ? withAlias(aliased, part.alias ?? '') : resolved;
    });
  }

  private input(name: string | undefined): string | undefined {
    return name ? this.inputs.find((input) => sameName(input, name)) : undefined;
  }
}

/** The input that a resolved expression refers to, if it is a plain reference and not a lambda's parameter. */
export function inputName(expression: Expression): string | undefined {
  return expression.is_parameter ? undefined : columnName(expression);
}

function ordinalOf(expression: Expression): number | undefined {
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
  const varying = keys.filter((key) => findAll(key, isColumn).length > 0).map((key) => withAlias(key, ''));
  return [...new Map(varying.map((key) => [identityOf(key), key])).values()];
}

/** `outputs` are the names that DuckDB's binder gives the node's columns. */
export function levelOf(node: SelectNode, inputs: string[], outputs: string[], isAggregate: IsAggregate): Level {
  const written = node.select_list.flatMap((item) => expandStar(item, inputs));
  const [pattern] = findAll(
    [node.select_list, node.where_clause],
    (part) => part.class === 'STAR' && Boolean(part.columns || part.expr),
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
