// Creates only what is missing, so that a user with no right to create can write to tables made for it.

import { printable } from '@tidemark/common';
import type { Column } from '@tidemark/formats';
import type { PostgresSinkConfig } from '@tidemark/pipeline';
import { type QueryPlan, quoteName } from '@tidemark/sql';
import type pg from 'pg';
import { findSchema, indexesOn, qualify, type Table } from './catalog.ts';
import { bindColumns, columnsNamed, keyOutputs } from './columns.ts';
import { postgresType, storedSql } from './conversions.ts';
import { attempt } from './savepoint.ts';
import type { TableSql } from './table-sql.ts';

/** Unsupported, bad data, a broken constraint, not allowed, or past a limit: trying again would not help. */
const isLasting = ({ code = '' }: pg.DatabaseError): boolean => /^(0A|22|23|42|54)/.test(code);

const definition = ({ name, type }: Column): string => `${quoteName(name)} ${postgresType(type)}`;

/** For a statement that the sink can do without. Returns why Postgres refused it, if it did. */
export async function tryStatement(client: pg.ClientBase, text: string): Promise<string | undefined> {
  const error = await attempt(client, () => client.query(text), isLasting);
  return error && printable(error.message);
}

export async function createTable(client: pg.ClientBase, config: PostgresSinkConfig, query: QueryPlan): Promise<void> {
  const found = config.schema === undefined ? undefined : await findSchema(client, config.schema);
  if (config.schema !== undefined && found === undefined)
    await client.query(`CREATE SCHEMA ${quoteName(config.schema)}`);
  const name = qualify(found ?? config.schema, config.table);
  await client.query(`CREATE TABLE ${name} (${query.output.map(definition).join(', ')})`);
  if (!keyOutputs(query) && query.windowColumn !== undefined)
    await client.query(`CREATE INDEX ON ${name} (${quoteName(query.output[query.windowColumn].name)})`);
}

export async function addMissingColumns(client: pg.ClientBase, table: Table, query: QueryPlan): Promise<void> {
  for (const [output, binding] of bindColumns(table, query).entries()) {
    if (binding) continue;
    await client.query(`ALTER TABLE ${qualify(table.schema, table.name)} ADD ${definition(query.output[output])}`);
  }
}

/** A table that is partitioned by another column can have no unique index on the keys. Rows are right without any. */
export async function addKeyIndex(
  client: pg.ClientBase,
  { table, name, keys = [], bindings }: TableSql,
): Promise<void> {
  const names = keys.map((output) => bindings[output].column.name);
  if (names.length === 0 || indexesOn(table, names).length > 0) return;
  const index = `INDEX ON ${name} (${names.map(quoteName).join(', ')})`;
  if (await tryStatement(client, `CREATE UNIQUE ${index}`)) await tryStatement(client, `CREATE ${index}`);
}

/**
 * With marks of version 1, an output `pageId` went to a column that was added beside the user's `pageid`. This copies
 * the values across, and returns the outputs for which it did. Both are filled from then on, since either may be read.
 */
export async function fillDoubledColumns(
  client: pg.ClientBase,
  table: Table,
  query: QueryPlan,
  warn: (message: string) => void,
): Promise<string[]> {
  const pairs = query.output.flatMap(({ name, type }) => {
    const { exact, folded } = columnsNamed(table, query, name);
    if (!exact || !folded || folded.isGenerated || exact.type !== postgresType(type)) return [];
    const wasAdded = table.columns.indexOf(exact) > table.columns.indexOf(folded);
    return wasAdded ? [{ name, type, folded, from: quoteName(name), to: quoteName(folded.name) }] : [];
  });
  if (pairs.length === 0) return [];
  const name = qualify(table.schema, table.name);
  const updates = pairs.map(({ type, folded, from, to }) => `${to} = ${storedSql(from, type, folded, false)}`);
  const isWritten = pairs.map(({ from }) => `${from} IS NOT NULL`).join(' OR ');
  const failure = await tryStatement(client, `UPDATE ${name} SET ${updates.join(', ')} WHERE ${isWritten}`);
  const [from, to] = (['from', 'to'] as const).map((side) => pairs.map((pair) => pair[side]).join(', '));
  warn(
    failure
      ? `table ${name} has both ${to} and ${from}, and only ${from} can be filled: ${failure}. To fill ${to}, empty the table and drop ${from}.`
      : `table ${name} has both ${to} and ${from}, so both are filled. You may drop ${from}.`,
  );
  return failure ? [] : pairs.map((pair) => pair.name);
}
