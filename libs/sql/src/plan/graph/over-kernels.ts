// Which window functions the engine computes itself. One that it does not know sends all of the operator's to DuckDB.

import type { Column, ColumnType } from '@tidemark/formats';
import type { CompiledOver, FrameBound, OverKernel, TieBreaker } from '../operators.ts';
import type { Expression, Ordering } from '../syntax/ast.ts';
import { columnName, findColumnNames } from '../syntax/ast.ts';
import type { Binder } from '../syntax/binder.ts';
import { readInterval } from './intervals.ts';
import type { Term } from './over-terms.ts';

const TYPES: ReadonlyMap<string, OverKernel['type']> = new Map([
  ['count', 'count'],
  ['count_star', 'count'],
  ['sum', 'sum'],
  ['avg', 'avg'],
  ['min', 'min'],
  ['max', 'max'],
  ['bool_and', 'min'],
  ['bool_or', 'max'],
  ['WINDOW_FIRST_VALUE', 'first'],
  ['WINDOW_LAST_VALUE', 'last'],
  ['WINDOW_LAG', 'last'],
]);
const MAX_ROWS = 2 ** 30;

const isOrdered = ({ kind }: ColumnType): boolean => kind !== 'text' && kind !== 'json';

function takesOperand(type: OverKernel['type'], operand: ColumnType, result: ColumnType): boolean {
  if (type === 'count') return true;
  if (type === 'first' || type === 'last') return operand.sql === result.sql;
  if (type === 'min' || type === 'max') return operand.sql === result.sql && isOrdered(operand);
  if (operand.kind === 'double') return result.sql === 'DOUBLE';
  if (!['integer', 'decimal', 'boolean'].includes(operand.kind)) return false;
  if (type === 'avg') return result.sql === 'DOUBLE';
  return result.storage === 'int128' && result.scale === operand.scale;
}

class KernelPlanner {
  constructor(
    private readonly columns: readonly Column[],
    private readonly binder: Binder,
  ) {}

  planTie({ type, null_order: nulls, expression }: Ordering): TieBreaker | undefined {
    const column = this.findColumn(expression);
    if (column === undefined || !isOrdered(this.columns[column].type)) return undefined;
    return { column, isDescending: type === 'DESCENDING', hasNullsFirst: /NULLS.FIRST/.test(nulls) };
  }

  async planKernel({ meaning: call, type: result, isRunning }: Term): Promise<OverKernel | undefined> {
    const { children = [], filter_expr: condition } = call;
    const isAggregate = call.type === 'WINDOW_AGGREGATE';
    const type = TYPES.get(isAggregate ? (call.function_name ?? '') : call.type);
    if (!type || children.length > 1 || call.distinct || call.arg_orders?.length || call.exclude_clause !== 'NO_OTHER')
      return undefined;
    const [operand, filter] = [children[0], condition].map((part) => this.findColumn(part));
    const countsAll = type === 'count' && children.every(({ value }) => value?.type.id === 'INTEGER');
    if (!countsAll && (operand === undefined || !takesOperand(type, this.columns[operand].type, result)))
      return undefined;
    if (condition && (filter === undefined || this.columns[filter].type.kind !== 'boolean')) return undefined;
    const kernel = { type, operand, filter, skipsNulls: isAggregate || call.ignore_nulls === true };
    const frame = call.type === 'WINDOW_LAG' ? await this.planLag(call, result) : await this.planFrame(call, isRunning);
    return frame && { ...kernel, ...frame };
  }

  private async planFrame(
    call: Expression,
    isRunning: boolean,
  ): Promise<Pick<OverKernel, 'start' | 'end'> | undefined> {
    const start: FrameBound | undefined = isRunning
      ? { unit: 'seed' }
      : await this.planBound(call, call.start, call.start_expr);
    const end = await this.planBound(call, call.end, call.end_expr as Expression | null);
    return start && end && { start, end };
  }

  /** `lag` is the last value of a frame that ends so many rows back. */
  private async planLag(
    call: Expression,
    result: ColumnType,
  ): Promise<Pick<OverKernel, 'start' | 'end' | 'defaultSql'> | undefined> {
    const count = call.offset_expr ? await this.readRows(call.offset_expr) : 1;
    const fallback = call.default_expr as Expression | null;
    if (count === undefined || (call.ignore_nulls && (count !== 1 || fallback))) return undefined;
    if (fallback && (findColumnNames(fallback).size > 0 || fallback.class === 'FUNCTION')) return undefined;
    return {
      start: call.ignore_nulls ? { unit: 'first' } : { unit: 'rows', count },
      end: { unit: 'rows', count },
      defaultSql: fallback ? `SELECT CAST(${await this.binder.printExpression(fallback)} AS ${result.sql})` : undefined,
    };
  }

  private async planBound(call: Expression, bound = '', reach?: Expression | null): Promise<FrameBound | undefined> {
    if (bound === 'UNBOUNDED_PRECEDING') return { unit: 'first' };
    if (bound === 'CURRENT_ROW_ROWS') return { unit: 'rows', count: 0 };
    if (bound === 'CURRENT_ROW_RANGE') return { unit: 'peers' };
    if (bound === 'EXPR_PRECEDING_ROWS' && reach) {
      const count = await this.readRows(reach);
      return count === undefined ? undefined : { unit: 'rows', count };
    }
    const order = this.findColumn(call.orders?.[0].expression);
    if (bound !== 'EXPR_PRECEDING_RANGE' || !reach || order === undefined) return undefined;
    const { minMicros = -1, maxMicros } = (await readInterval(reach, this.binder)) ?? {};
    const isFixed = this.columns[order].type.sql === 'TIMESTAMP' && minMicros >= 0 && minMicros === maxMicros;
    return isFixed ? { unit: 'micros', count: minMicros } : undefined;
  }

  private async readRows(written: Expression): Promise<number | undefined> {
    const count = await this.binder.constantOf(written, 'DOUBLE');
    return typeof count === 'number' && Number.isInteger(count) && count >= 0 && count < MAX_ROWS ? count : undefined;
  }

  private findColumn(expression: Expression | null | undefined): number | undefined {
    const index = this.columns.findIndex(({ name }) => expression && name === columnName(expression));
    return index < 0 ? undefined : index;
  }
}

/** The first term of the order is the rows' time, or that and a constant. `columns` are those of the operator's input. */
export async function compileOver(
  terms: readonly Term[],
  orders: readonly Ordering[],
  columns: readonly Column[],
  binder: Binder,
): Promise<CompiledOver | undefined> {
  const planner = new KernelPlanner(columns, binder);
  const compiled: CompiledOver = { kernels: [], ties: [] };
  for (const order of orders.slice(1)) {
    const tie = planner.planTie(order);
    if (!tie) return undefined;
    compiled.ties.push(tie);
  }
  for (const term of terms) {
    const kernel = await planner.planKernel(term);
    if (!kernel) return undefined;
    compiled.kernels.push(kernel);
  }
  return compiled;
}
