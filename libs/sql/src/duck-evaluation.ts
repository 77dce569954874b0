// The fallback: DuckDB evaluates an expression over the rows of one frame.

import { printable } from '@tidemark/common';
import { BOOLEAN, type Column, type Frame, type Vector, VectorBuilder } from '@tidemark/formats';
import { type DuckConnection, duckMessage, isValueError } from './duck/database.ts';
import { ROWS_TABLE, type RowExpression } from './plan/types.ts';
import { ValueCache } from './value-cache.ts';

/** An event on which an expression raised an error. */
export interface RowFailure {
  row: number;
  reason: string;
}

/** Each exact message costs a query, and one frame's failures nearly always share a cause. */
const EXPLAINED_FAILURES = 8;

/** Selects from `rows` of the inputs. */
function selectFrom(
  connection: DuckConnection,
  expressions: readonly Pick<RowExpression, 'sql' | 'type' | 'reads'>[],
  columns: readonly Column[],
  inputs: readonly Vector[],
  rows: Int32Array,
): Promise<Frame> {
  const reads = [...new Set(expressions.flatMap((expression) => expression.reads))];
  const frame = { rowCount: rows.length, vectors: reads.map((input) => inputs[input]) };
  const list = expressions.map(({ sql }) => sql).join(', ');
  const output = expressions.map(({ type }) => ({ name: 'value', type }));
  const select = (relation: string): Promise<Frame> =>
    connection.read(`SELECT ${list} FROM ${relation} AS ${ROWS_TABLE}`, output);
  if (reads.length === 0) return select(`range(${rows.length})`);
  return connection.scan(
    reads.map((input) => columns[input]),
    [{ frame, rows }],
    select,
  );
}

/** The values of each expression for `rows`, one after another, or the message of an error that some value caused. */
export async function evaluateTogether(
  connection: DuckConnection,
  expressions: readonly RowExpression[],
  columns: readonly Column[],
  inputs: readonly Vector[],
  rows: Int32Array,
): Promise<readonly Vector[] | string> {
  const evaluate = async (some: Int32Array): Promise<readonly Vector[]> =>
    (await selectFrom(connection, expressions, columns, inputs, some)).vectors;
  try {
    return await ValueCache.of(expressions).compute(inputs, rows, evaluate);
  } catch (error) {
    if (!isValueError(error)) throw error;
    return printable(duckMessage(error).split('\n')[0]).slice(0, 300);
  }
}

export class DuckEvaluation {
  readonly failures: RowFailure[] = [];

  constructor(
    private readonly connection: DuckConnection,
    private readonly expression: RowExpression,
    private readonly columns: readonly Column[],
    private readonly inputs: readonly Vector[],
  ) {}

  /** The values of `rows`, one after another. A row that fails is NULL, and is added to `failures`. */
  async values(rows: Int32Array): Promise<Vector> {
    const all = await this.attempt(rows);
    if (typeof all !== 'string') return all;

    const values = new VectorBuilder(this.expression.type.storage, rows.length);
    const isFailing = await this.findFailing(rows);
    const passing = rows.filter((_, index) => isFailing?.nulls[index] === 0);
    const passed = await this.attempt(passing);
    for (let index = 0, next = 0; index < rows.length; index++) {
      const hasPassed = rows[index] === passing[next] && typeof passed !== 'string';
      if (hasPassed) values.appendFrom(passed, next++);
      else if (isFailing?.nulls[index] === 1 && this.failures.length >= EXPLAINED_FAILURES) {
        this.failures.push({ row: rows[index], reason: `${printable(this.expression.sql)} raised an error` });
      } else await this.evaluateAlone(rows[index], values);
      values.padTo(index + 1);
    }
    return values;
  }

  private async evaluateAlone(row: number, values: VectorBuilder): Promise<void> {
    const alone = await this.attempt(Int32Array.of(row));
    if (typeof alone === 'string') this.failures.push({ row, reason: alone });
    else values.appendFrom(alone, 0);
  }

  /** NULL for each row that raises an error. Undefined if TRY cannot wrap the expression. */
  private async findFailing(rows: Int32Array): Promise<Vector | undefined> {
    const { sql, reads } = this.expression;
    const trial = { sql: `TRY((${sql}) IS NULL)`, type: BOOLEAN, reads };
    const flags = await selectFrom(this.connection, [trial], this.columns, this.inputs, rows).catch(() => undefined);
    return flags?.vectors[0];
  }

  /** The values, or the message of an error that one of them caused. */
  private async attempt(rows: Int32Array): Promise<Vector | string> {
    const values = await evaluateTogether(this.connection, [this.expression], this.columns, this.inputs, rows);
    return typeof values === 'string' ? values : values[0];
  }
}
