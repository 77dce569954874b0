// The query as DuckDB would answer it over all events at once, which is what `verify` holds the outputs to.

import { aggregateKindOf } from './aggregates.ts';
import { call, cast, type Expression, rewrite, subquery, table, withAlias } from './ast.ts';
import type { Binder } from './binder.ts';
import { type Level, nodeOf } from './level.ts';
import { REFERENCE_TABLE, type ReferencePlan, SKETCH_FUNCTIONS } from './types.ts';

function withoutSketches(level: Level, isExact: boolean): Level {
  return rewrite(level, (expression): Expression | undefined => {
    const kind = expression.class === 'FUNCTION' ? aggregateKindOf(expression) : undefined;
    if (kind !== 'approx_count_distinct' && kind !== 'hll_sketch') return undefined;
    const texts = (expression.children ?? []).map((child) => cast(child, 'VARCHAR'));
    const overDistinct = (name: string): Expression => call(name, texts, { distinct: true, filter: expression.filter });
    const replacement =
      isExact && kind === 'approx_count_distinct'
        ? overDistinct('count')
        : call(SKETCH_FUNCTIONS[kind], [overDistinct('list')]);
    return withAlias(replacement, expression.alias ?? '');
  });
}

export async function planReference(levels: readonly Level[], binder: Binder): Promise<ReferencePlan> {
  const grouped = levels.find((level) => level.groupBy);
  const print = (isExact: boolean): Promise<string> => {
    const [first, ...above] = levels.map((level) => (level === grouped ? withoutSketches(level, isExact) : level));
    return binder.print(
      above.reduce((inner, level) => nodeOf(level, subquery(inner)), nodeOf(first, table(REFERENCE_TABLE))),
    );
  };
  return { sql: await print(false), exactSql: await print(true) };
}
