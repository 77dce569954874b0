// Where a table's key columns round, two of the query's keys may come to one, and each would overwrite the other's
// row. So `_tidemark_keys`, beside the marks, records which key has each row:
//
//   table_name    as in the marks
//   stored_key    SHA-256 of the key as the table holds it
//   exact_key     SHA-256 of the key as the query gives it
//   window_value  the row's window, as the table holds it, so that a claim can go when its row does

import type pg from 'pg';
import { qualify } from './catalog.ts';
import { canonicalSql, timeUnitMicros } from './conversions.ts';
import { type TableSql, timeSql } from './table-sql.ts';

export const keysTableIn = (schema: string | undefined): string => qualify(schema, '_tidemark_keys');

export const createKeysTableSql = (name: string): string =>
  `CREATE TABLE ${name} (table_name text, stored_key bytea, exact_key bytea NOT NULL, window_value timestamptz, PRIMARY KEY (table_name, stored_key))`;

const digestSql = (values: readonly string[]): string => `sha256(convert_to(ROW(${values.join(', ')})::text, 'UTF8'))`;

/** Works within the caller's transaction. Keys are given as `TableSql.parameters` gives them. */
export class KeyClaims {
  private readonly given: string;
  private readonly isOurs: string;

  constructor(
    private readonly client: pg.ClientBase,
    private readonly name: string,
    private readonly sql: TableSql,
    keys: readonly number[],
  ) {
    const { windowColumn } = sql.query;
    const stored = digestSql(keys.map((key) => canonicalSql(`c${key}`, sql.bindings[key].column)));
    const exact = digestSql(keys.map((key) => `text${key}`));
    const isTime = windowColumn !== undefined && timeUnitMicros(sql.bindings[windowColumn].column) !== undefined;
    const window = windowColumn === undefined ? 'NULL' : `${isTime ? 'c' : 'text'}${windowColumn}`;
    const tableName = `$${keys.length + 1}::text`;
    this.given = `keys AS (SELECT ${tableName} AS table_name, ${stored} AS stored_key, ${exact} AS exact_key,
      ${window}::timestamptz AS window_value, place::integer - 1 AS place FROM ${sql.given(keys)})`;
    this.isOurs = 'claim.table_name = keys.table_name AND claim.stored_key = keys.stored_key';
  }

  /** Claims the rows that are free. Returns the places of the keys whose row another key has. */
  claim(keys: unknown[][]): Promise<Set<number>> {
    return this.places(
      `WITH ${this.given}, added AS (
        INSERT INTO ${this.name} SELECT DISTINCT ON (stored_key) table_name, stored_key, exact_key, window_value
        FROM keys ORDER BY stored_key, place ON CONFLICT DO NOTHING RETURNING *)
      SELECT place FROM keys JOIN added claim ON ${this.isOurs} AND claim.exact_key <> keys.exact_key
      UNION ALL ${this.taken()}`,
      keys,
    );
  }

  /** Frees the rows of these keys. Returns the places of the keys whose row another key has. */
  release(keys: unknown[][]): Promise<Set<number>> {
    return this.places(
      `WITH ${this.given}, freed AS (
        DELETE FROM ${this.name} claim USING keys WHERE ${this.isOurs} AND claim.exact_key = keys.exact_key)
      ${this.taken()}`,
      keys,
    );
  }

  async releaseAll(): Promise<void> {
    await this.client.query(`DELETE FROM ${this.name} WHERE table_name = $1`, [this.sql.table.name]);
  }

  async releaseByTime(comparison: '<' | '>=', micros: number): Promise<void> {
    const text = `DELETE FROM ${this.name} WHERE table_name = $1 AND window_value ${comparison} ${timeSql('$2')}`;
    await this.client.query(text, [this.sql.table.name, micros]);
  }

  private taken(): string {
    return `SELECT place FROM keys JOIN ${this.name} claim ON ${this.isOurs} AND claim.exact_key <> keys.exact_key`;
  }

  private async places(text: string, keys: unknown[][]): Promise<Set<number>> {
    const { rows } = await this.client.query(text, [...keys, this.sql.table.name]);
    return new Set(rows.map(({ place }) => place));
  }
}
