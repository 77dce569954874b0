import { BOOLEAN, type Column, type ColumnType } from '@tidemark/formats';
import type { BoundOperator } from '../compile/bound.ts';
import { compileKernel } from '../compile/kernel.ts';
import { cast, columnName, type Expression, findAll } from './ast.ts';
import type { Binder } from './binder.ts';
import { isColumn } from './level.ts';
import { Refusal } from './refusal.ts';
import { ROWS_TABLE, type RowExpression } from './types.ts';

const NOT_SCALAR: Readonly<Record<string, readonly [what: string, remedy: string]>> = {
  LOGICAL_UNNEST: [
    'uses unnest on events, which is not supported yet',
    'Use list functions such as list_contains or len.',
  ],
  LOGICAL_AGGREGATE_AND_GROUP_BY: [
    'uses an aggregate that cannot be streamed',
    'Build it from count, sum, avg, min and max.',
  ],
};

/** Plans the scalar expressions of one query, each distinct value once. ROWS_TABLE must have the `inputs`. */
export class RowExpressions {
  readonly filters: RowExpression[] = [];
  readonly values: RowExpression[] = [];

  constructor(
    private readonly binder: Binder,
    private readonly inputs: readonly Column[],
  ) {}

  async addFilter(condition: Expression): Promise<void> {
    const filter = await this.plan(condition);
    this.filters.push(filter.type.sql === BOOLEAN.sql ? filter : await this.plan(cast(condition, BOOLEAN.sql)));
  }

  /** Returns the value's index. */
  async addValue(expression: Expression): Promise<number> {
    const value = await this.plan(expression);
    const known = this.values.findIndex(({ sql }) => sql === value.sql);
    return known >= 0 ? known : this.values.push(value) - 1;
  }

  async typeOf(expression: Expression): Promise<ColumnType> {
    const [{ type }] = await this.binder.describe(
      `SELECT ${await this.binder.printExpression(expression)} FROM ${ROWS_TABLE}`,
    );
    return type;
  }

  private async plan(expression: Expression): Promise<RowExpression> {
    const sql = await this.binder.printExpression(expression);
    const used = new Set(findAll(expression, isColumn).map(columnName));
    const reads = this.inputs.flatMap(({ name }, index) => (used.has(name) ? [index] : []));
    if (isColumn(expression) && reads.length === 1)
      return { sql, type: this.inputs[reads[0]].type, reads, evaluation: { by: 'column' } };

    const query = `SELECT ${sql} FROM ${ROWS_TABLE}`;
    const [{ type }] = await this.binder.describe(query);
    const bound = await this.binder.boundPlan<BoundOperator>(query, true);
    const fault = NOT_SCALAR[bound?.children[0].type ?? ''];
    if (fault) throw new Refusal(`${fault[0]}: ${sql}.`, fault[1], expression);
    const kernel = compileKernel(bound, type);
    return {
      sql,
      type,
      reads,
      evaluation: typeof kernel === 'string' ? { by: 'duckdb', reason: kernel } : { by: 'kernel', kernel },
    };
  }
}
