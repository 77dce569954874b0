import { RunError } from '@tidemark/common';
import type { QueryPlan } from '@tidemark/sql';
import type pg from 'pg';
import { NO_MARK } from '../sink.ts';
import type { TableSql } from './table-sql.ts';

/** An arbitrary number, under which sinks take turns to create tables. */
const SETUP_LOCK = 0x7469_6465;
const MARK_VERSION = 1;

const COLUMNS_SQL =
  'SELECT attname FROM pg_attribute WHERE attrelid = to_regclass($1) AND attnum > 0 AND NOT attisdropped';
const UNIQUE_INDEX_SQL = `SELECT FROM pg_index i WHERE indrelid = to_regclass($1) AND indisunique AND indpred IS NULL AND
  (SELECT array_agg(attname::text) FROM pg_attribute WHERE attrelid = i.indrelid AND attnum = ANY (i.indkey)) <@ $2::text[]
  AND indnatts = cardinality($2::text[])`;

/** Creates only what is missing, so that a user with no right to create can write to tables made for it. */
async function createMissing(client: pg.Client, sql: TableSql, { output }: QueryPlan): Promise<{ isNew: boolean }> {
  const columnsOf = async (table: string): Promise<string[]> =>
    (await client.query(COLUMNS_SQL, [table])).rows.map(({ attname }) => attname);
  if ((await columnsOf(sql.marks)).length === 0) {
    await client.query(
      `CREATE TABLE ${sql.marks} (table_name text PRIMARY KEY, version integer NOT NULL, owner text NOT NULL, mark text NOT NULL)`,
    );
  }
  const existing = await columnsOf(sql.name);
  const isNew = existing.length === 0;
  if (isNew) await client.query(sql.create());
  for (const [column, { name }] of output.entries())
    if (!isNew && !existing.includes(name)) await client.query(sql.addColumn(column));
  const keyNames = sql.keys?.map((column) => output[column].name);
  const needsIndex = isNew || (keyNames && (await client.query(UNIQUE_INDEX_SQL, [sql.name, keyNames])).rowCount === 0);
  if (needsIndex && sql.indexed.length > 0) await client.query(sql.createIndex());
  return { isNew };
}

/** Makes sure of the table and its row among the marks. Runs within a transaction. */
export async function setUpTable(
  client: pg.Client,
  sql: TableSql,
  query: QueryPlan,
  table: string,
  owner: string,
): Promise<void> {
  await client.query('SELECT pg_advisory_xact_lock($1)', [SETUP_LOCK]);
  const { isNew } = await createMissing(client, sql, query);
  const [stored] = (await client.query(`SELECT version, owner FROM ${sql.marks} WHERE table_name = $1`, [table])).rows;
  if (stored && stored.version !== MARK_VERSION)
    throw new RunError(`the mark of table ${sql.name} is from a newer release.`, 'Use that release.');
  if (stored?.owner === owner && !isNew) return;
  if (stored && (await client.query(`SELECT FROM ${sql.name} LIMIT 1`)).rowCount !== 0) {
    throw new RunError(
      `table ${sql.name} holds results from another query or another state, so writing there could repeat rows.`,
      `Empty it or choose another table. To add to it all the same, delete its row from ${sql.marks}.`,
    );
  }
  await client.query(
    `INSERT INTO ${sql.marks} VALUES ($1, $2, $3, $4) ON CONFLICT (table_name) DO UPDATE SET owner = $3, mark = $4`,
    [table, MARK_VERSION, owner, JSON.stringify(NO_MARK)],
  );
}
