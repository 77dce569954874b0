import { expressionsOfStep } from './select/row-steps.ts';
import type { PipelinePlan, QueryPlan, RowExpression } from './types.ts';

/**
 * What a query's stored state and kept rows depend on, part by part. Two plans with equal parts can share them,
 * so HAVING, ORDER BY, LIMIT, triggers and sinks may change freely.
 */
export function fingerprintOf(query: QueryPlan, { pipeline }: PipelinePlan): Record<string, string> {
  const describe = ({ sql, reads }: RowExpression): unknown => [
    sql,
    reads.map((input) => query.inputs[input].type.sql),
  ];
  const valuesAt = (indexes: readonly number[]): unknown => indexes.map((index) => describe(query.values[index]));
  const { grouping } = query;
  const parts = {
    mode: query.mode,
    'output columns': [query.output.map(({ name, type }) => [name, type.sql]), query.keyColumns],
    window: grouping && query.window && [query.window, pipeline.time?.column],
    joins:
      grouping &&
      query.steps.map((step) => [
        step.type === 'join' && [step.table, step.kind],
        expressionsOfStep(step).map(describe),
      ]),
    filter: grouping && query.filters.map(describe),
    'group keys': grouping && valuesAt(grouping.stored.keys),
    aggregates: grouping?.stored.aggregates.map(({ kind, args, parameter }) => [kind, valuesAt(args), parameter]),
  };
  return Object.fromEntries(Object.entries(parts).map(([part, value]) => [part, JSON.stringify(value ?? null)]));
}
