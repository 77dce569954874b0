// Joins with lookup tables, and unnests, in the form that a level keeps them.

import type { Expression, TableReference } from '../syntax/ast.ts';
import {
  allOf,
  column,
  columnName,
  conjunctsOf,
  findAll,
  isColumn,
  select,
  subquery,
  table,
  withAlias,
} from '../syntax/ast.ts';
import type { JoinKind, TablePlan } from '../types.ts';

/** `inputs` are the names that it adds to its level's. They are unique in the query. */
export type Expansion =
  | { type: 'join'; table: TablePlan; kind: JoinKind; condition: Expression; inputs: string[] }
  | { type: 'unnest'; calls: Expression[]; inputs: string[] };

/** The FROM of a level in normal form, over `below`. */
export function withExpansions(
  below: TableReference,
  inputs: readonly string[],
  expansions: readonly Expansion[],
): TableReference {
  return expansions.reduce((left, expansion): TableReference => {
    const named = (value: Expression, index: number): Expression => withAlias(value, expansion.inputs[index]);
    if (expansion.type === 'unnest') {
      const kept = inputs.slice(0, inputs.indexOf(expansion.inputs[0])).map(column);
      return subquery(select([...kept, ...expansion.calls.map(named)], left));
    }
    const { config, columns } = expansion.table;
    const right = subquery(
      select(
        columns.map(({ name }, index) => named(column(name), index)),
        table(config.name),
      ),
    );
    const { kind, condition } = expansion;
    return {
      type: 'JOIN',
      left,
      right,
      condition,
      join_type: kind.toUpperCase(),
      ref_type: 'REGULAR',
      using_columns: [],
    };
  }, below);
}

export function withExpressions(expansion: Expansion, change: (expression: Expression) => Expression): Expansion {
  return expansion.type === 'join'
    ? { ...expansion, condition: change(expansion.condition) }
    : { ...expansion, calls: expansion.calls.map(change) };
}

/** Moves WHERE's equalities between columns to the inner join that they belong to, as in `FROM a, b WHERE a.k = b.k`. */
export function withJoinConditions(
  { inputs, expansions }: { inputs: string[]; expansions: Expansion[] },
  where: Expression | null,
): { expansions: Expansion[]; where: Expression | null } {
  let left = conjunctsOf(where);
  const joined = expansions.map((expansion) => {
    if (expansion.type !== 'join' || expansion.kind !== 'inner') return expansion;
    const known = inputs.slice(0, inputs.indexOf(expansion.inputs[0]) + expansion.inputs.length);
    const isKey = (condition: Expression): boolean => {
      const read = findAll(condition, isColumn).map((one) => columnName(one) ?? '');
      const isPlain =
        condition.type === 'COMPARE_EQUAL' && [condition.left, condition.right].every((side) => side && isColumn(side));
      return (
        isPlain && read.every((name) => known.includes(name)) && read.some((name) => expansion.inputs.includes(name))
      );
    };
    const keys = left.filter(isKey);
    left = left.filter((condition) => !keys.includes(condition));
    return { ...expansion, condition: allOf([...conjunctsOf(expansion.condition), ...keys]) };
  });
  return { expansions: joined, where: left.length > 0 ? allOf(left) : null };
}
