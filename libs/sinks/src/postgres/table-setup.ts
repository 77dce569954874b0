// Brings a table and its mark in line with each other, whatever has happened to either since the last write.

import { RunError } from '@tidemark/common';
import type { PostgresSinkConfig } from '@tidemark/pipeline';
import type { QueryPlan } from '@tidemark/sql';
import type pg from 'pg';
import { NO_MARK } from '../sink.ts';
import { exists, findTables, qualify, type Table } from './catalog.ts';
import { bindColumns } from './columns.ts';
import { createKeysTableSql, KeyClaims, keysTableIn } from './key-claims.ts';
import { MarkRow, type StoredMark, type TableRecord } from './marks.ts';
import { addKeyIndex, addMissingColumns, createTable, fillDoubledColumns, tryStatement } from './table-ddl.ts';
import { TableSql } from './table-sql.ts';

/** An arbitrary number, under which sinks take turns to create tables. */
const SETUP_LOCK = 0x7469_6465;

export interface SetupOptions {
  config: PostgresSinkConfig;
  query: QueryPlan;
  owner: string;
  warn: (message: string) => void;
}

/** A table that is ready for writes on one connection. */
export interface Target {
  sql: TableSql;
  markRow: MarkRow;
  claims?: KeyClaims;
  stored: StoredMark;
}

/** False too if this user may not look. */
export async function hasRows(client: pg.ClientBase, { schema, name, isReadable }: Table): Promise<boolean> {
  return isReadable && (await client.query(`SELECT FROM ${qualify(schema, name)} LIMIT 1`)).rowCount === 1;
}

/** How the table rounds the rows that are written now. */
export function roundingOf(sql: TableSql): Pick<TableRecord, 'rounding' | 'windowUnitMicros'> {
  return {
    rounding: sql.rounded.map((output) => `${output} ${sql.bindings[output].column.type}`).join(),
    windowUnitMicros: sql.unitMicros(sql.query.windowColumn),
  };
}

/**
 * Whether the table is empty though the mark says otherwise. Rows of an append query are often taken out on purpose,
 * and would then come twice, so there only another table counts, or an unlogged one on a server that has restarted.
 */
export async function hasLostRows(
  client: pg.ClientBase,
  table: Table,
  { mode }: QueryPlan,
  { mark, table: record }: StoredMark,
): Promise<boolean> {
  const isAnother = record !== undefined && (record.oid !== table.oid || record.serverStart !== table.serverStart);
  const shouldHaveRows = isAnother || (mode !== 'append' && (record?.hasRows ?? true));
  return mark.sequence > 0 && shouldHaveRows && table.isReadable && !(await hasRows(client, table));
}

async function findOrCreate(client: pg.ClientBase, options: SetupOptions): Promise<{ table: Table; isNew: boolean }> {
  const { config, query, warn } = options;
  const [table, other] = await findTables(client, config);
  if (other) {
    const [used, unused] = [table, other].map(({ schema, name }) => qualify(schema, name));
    warn(`there are two tables, ${used} and ${unused}, and results go to the first. Drop it to fill the second.`);
  }
  if (table) return { table, isNew: false };
  await createTable(client, config, query);
  return { table: (await findTables(client, config))[0], isNew: true };
}

async function readSql(client: pg.ClientBase, { config, query }: SetupOptions, doubled: string[]): Promise<TableSql> {
  const [table] = await findTables(client, config);
  const bindings = bindColumns(table, query, doubled).filter((binding) => binding !== undefined);
  if (bindings.length < query.output.length) throw new Error('its columns changed while it was being set up');
  return new TableSql(table, query, bindings);
}

async function openClaims(
  client: pg.ClientBase,
  sql: TableSql,
  schema: string | undefined,
  warn: SetupOptions['warn'],
): Promise<KeyClaims | undefined> {
  if (!sql.keys || sql.rounded.length === 0) return undefined;
  const name = keysTableIn(schema);
  const failure =
    (!(await exists(client, name)) && (await tryStatement(client, createKeysTableSql(name)))) ||
    (await tryStatement(client, `DELETE FROM ${name} WHERE table_name IS NULL AND false`));
  if (!failure) return new KeyClaims(client, name, sql, sql.keys);
  warn(
    `table ${sql.name} rounds the query's keys, and two that round to one will overwrite each other unnoticed: ${failure}. To have that noticed, let this user read, insert and delete in a table made by: ${createKeysTableSql(name)}`,
  );
  return undefined;
}

/** Whether the table holds what the mark says. Throws if it holds another owner's rows. */
async function isMarkGood(
  client: pg.ClientBase,
  table: Table,
  { marks }: MarkRow,
  stored: StoredMark,
  { query, owner, warn }: SetupOptions,
): Promise<boolean> {
  const name = qualify(table.schema, table.name);
  if (stored.owner !== owner) {
    if (!(await hasRows(client, { ...table, isReadable: true }))) return false;
    throw new RunError(
      `table ${name} holds results from another query or another state, so writing there could repeat rows.`,
      `Empty it or choose another table. To add to it all the same, delete its row from ${marks}.`,
    );
  }
  if (await hasLostRows(client, table, query, stored)) return false;
  const { table: record, mark, marksOid } = stored;
  if (record && record.oid !== table.oid && record.marksOid === marksOid && mark.sequence > 0)
    warn(`table ${name} was made again, and its rows are taken to be up to date. If they are not, drop it.`);
  return true;
}

/** Makes sure of the table and its row among the marks. Runs within a transaction. */
export async function setUpTable(client: pg.ClientBase, options: SetupOptions): Promise<Target> {
  const { config, query, owner, warn } = options;
  await client.query('SELECT pg_advisory_xact_lock($1)', [SETUP_LOCK]);
  const { table, isNew } = await findOrCreate(client, options);
  const markRow = new MarkRow(client, config, table);
  if (!(await markRow.exists())) await markRow.createTable();
  const found = await markRow.read('FOR UPDATE');
  const kept = found && !isNew && (await isMarkGood(client, table, markRow, found, options)) ? found : undefined;

  await addMissingColumns(client, table, query);
  const doubled = found ? (found.table?.doubled ?? (await fillDoubledColumns(client, table, query, warn))) : [];
  await addKeyIndex(client, await readSql(client, options, doubled));
  const sql = await readSql(client, options, doubled);
  const claims = await openClaims(client, sql, markRow.schema, warn);
  if (!kept) await claims?.releaseAll();

  const now = roundingOf(sql);
  // With marks of version 1, rows without a key were not always found in such tables, or the wrong ones were.
  const isSuspect = kept && query.mode === 'update' && !sql.keys && (table.isComposite || now.rounding !== '');
  const before = kept?.table ?? { ...now, ...(isSuspect && { rounding: 'unknown' }) };
  // Values that were stored exactly are rounded by the change of type as they would be by a write.
  const { rounding, windowUnitMicros } = before.rounding === '' ? now : before;
  const record: TableRecord = {
    oid: table.oid,
    serverStart: table.serverStart,
    hasRows: query.mode !== 'append' && (await hasRows(client, table)),
    marksOid: await markRow.marksOid(),
    doubled,
    rounding,
    windowUnitMicros,
  };
  const isCurrent = kept && JSON.stringify(kept.table) === JSON.stringify(record);
  return { sql, markRow, claims, stored: isCurrent ? kept : await markRow.write(owner, kept?.mark ?? NO_MARK, record) };
}
