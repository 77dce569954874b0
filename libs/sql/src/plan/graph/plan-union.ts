import type { Column } from '@tidemark/formats';
import { makeLevel, passOn } from '../levels/level.ts';
import type { UnionPlan } from '../operators.ts';
import type { Expression } from '../syntax/ast.ts';
import { column, constant, withAlias } from '../syntax/ast.ts';
import { sameName } from '../syntax/names.ts';
import type { GraphBuilder } from './graph-builder.ts';
import type { Relation, RowSource } from './relation.ts';
import { listOutputNames, withLevel } from './relation.ts';
import { toStateless } from './stages.ts';
import { mergeFacts } from './time-facts.ts';

/** Adds a UNION ALL whose result has these columns. With `isByName`, a branch may lack some, or have them in another order. */
export async function addUnion(
  branches: readonly Relation[],
  columns: Column[],
  isByName: boolean,
  builder: GraphBuilder,
): Promise<RowSource> {
  const inputs: RowSource[] = [];
  for (const branch of branches) {
    const relation = await toStateless(branch, builder);
    const names = listOutputNames(relation);
    const own = await builder.describe(
      withLevel(
        relation,
        makeLevel(
          names,
          names.map((name) => passOn(name)),
        ),
      ),
    );
    const items: Expression[] = [];
    for (const [index, { name, type }] of columns.entries()) {
      const given = isByName ? own.find((one) => sameName(one.name, name)) : own[index];
      const value = given ? column(given.name) : constant('NULL');
      items.push(
        withAlias(
          given?.type.sql === type.sql ? value : await builder.binder.template(`CAST($1 AS ${type.sql})`, value),
          name,
        ),
      );
    }
    inputs.push(await builder.addSelect(withLevel(relation, makeLevel(names, items))));
  }
  return {
    operator: builder.add<UnionPlan>({ ...builder.nextNode(inputs, columns), type: 'union' }),
    columns,
    facts: columns.map((_, index) => mergeFacts(inputs.map(({ facts }) => facts[index]))),
    timing:
      (['none', 'times'] as const).find((timing) => inputs.some((input) => input.timing === timing)) ?? 'watermark',
    isEvents: inputs.every(({ isEvents }) => isEvents),
  };
}
