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
    filter: grouping && query.filters.map(describe),
    'group keys': grouping && valuesAt(grouping.keys),
    aggregates: grouping?.aggregates.map(({ kind, args }) => [kind, valuesAt(args)]),
  };
  return Object.fromEntries(Object.entries(parts).map(([part, value]) => [part, JSON.stringify(value ?? null)]));
}
