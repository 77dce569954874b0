// The fallback: DuckDB evaluates an expression over the rows of one frame.

import { printable } from '@tidemark/common';
import { BOOLEAN, type Column, type Vector, VectorBuilder } from '@tidemark/formats';
import { type DuckConnection, duckMessage, isValueError } from './duck/database.ts';
import { ROWS_TABLE, type RowExpression } from './plan/types.ts';

/** An event on which an expression raised an error. */
export interface RowFailure {
  row: number;
  reason: string;
}

/** Each exact message costs a query, and one frame's failures nearly always share a cause. */
const EXPLAINED_FAILURES = 8;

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
    const isFailing = await this.findFailing();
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

  /** NULL for each loaded row that raises an error. Undefined if TRY cannot wrap the expression. */
  private async findFailing(): Promise<Vector | undefined> {
    const sql = `SELECT TRY((${this.expression.sql}) IS NULL) FROM ${ROWS_TABLE}`;
    const flags = await this.connection.read(sql, [{ name: 'flag', type: BOOLEAN }]).catch(() => undefined);
    return flags?.vectors[0];
  }

  /** The values, or the message of an error that one of them caused. */
  private async attempt(rows: Int32Array): Promise<Vector | string> {
    const { sql, type, reads } = this.expression;
    const frame = { rowCount: rows.length, vectors: reads.map((input) => this.inputs[input]) };
    if (reads.length > 0)
      await this.connection.load(
        ROWS_TABLE,
        reads.map((input) => this.columns[input]),
        [frame],
        rows,
      );
    else await this.connection.run(`CREATE OR REPLACE TEMP TABLE ${ROWS_TABLE} AS FROM range(${rows.length})`);
    try {
      return (await this.connection.read(`SELECT ${sql} FROM ${ROWS_TABLE}`, [{ name: 'value', type }])).vectors[0];
    } catch (error) {
      if (!isValueError(error)) throw error;
      return printable(duckMessage(error).split('\n')[0]).slice(0, 300);
    }
  }
}
