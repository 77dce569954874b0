import { columnTypeOf, compileTimeFormat, SCANNED_NESTINGS } from '@tidemark/formats';
import type { OperatorPlan, QueryPlan, RowExpression, StreamPlan } from '@tidemark/sql';
import { isJoin, rowExpressionsOf } from '@tidemark/sql';

function listSlowExpressions(expressions: readonly RowExpression[]): string[] {
  return expressions.flatMap(({ sql, evaluation }) =>
    evaluation.by === 'duckdb' ? [`DuckDB evaluates ${sql} a frame at a time, because of ${evaluation.reason}`] : [],
  );
}

function listSlowSteps(query: QueryPlan): string[] {
  const { window, steps } = query;
  return [
    ...(window?.type === 'hop' && window.sharing === 'never'
      ? [
          `each event is taken ${Math.ceil(window.sizeMicros / window.slideMicros)} times, since the query reads the window before it aggregates, or has clamped_sum`,
        ]
      : []),
    ...steps.flatMap((one) =>
      one.type === 'join' && one.eventKeys.length === 0
        ? [`each event is tried against all of ${one.table}, since the join has no equality`]
        : [],
    ),
    ...listSlowExpressions(rowExpressionsOf(query)),
  ];
}

function listSlowColumns({ config, readSchema, computed }: StreamPlan): string[] {
  const isJson = config.source.format.type === 'json';
  const ofFields = readSchema.columns.flatMap(({ name, type, format }) => {
    if (format && !compileTimeFormat(format, type.name === 'date'))
      return [`column ${name} has an unusual time format, so lines that hold it take the general decoder`];
    const { kind, sql } = columnTypeOf(type);
    const isScanned = kind !== 'json' || (isJson && SCANNED_NESTINGS.includes(sql));
    return isScanned ? [] : [`column ${name} is a ${sql}, so the general decoder reads it`];
  });
  return [...ofFields, ...listSlowExpressions(computed.flatMap(({ expression }) => expression ?? []))];
}

/** What keeps an operator off the fast path. */
export function listSlowParts(operator: OperatorPlan): string[] {
  if (operator.type === 'select' || operator.type === 'aggregate') return listSlowSteps(operator.select);
  if (operator.type === 'stream') return listSlowColumns(operator.stream);
  if (operator.type === 'over' && operator.keys[0].length === 0)
    return ['the OVER has no PARTITION BY, so it runs in one partition'];
  if (!isJoin(operator)) return [];
  const unkeyed =
    'the join has no equality, so it runs in one partition, and tries each row against all within its bounds';
  return [...(operator.keys[0].length === 0 ? [unkeyed] : []), ...listSlowExpressions(operator.conditions)];
}
