import { type DuckConnection, quoteName } from '@tidemark/sql';
import { defineEmptyView, type Table } from './tables.ts';

/**
 * The tables whose rows a statement reads. DuckDB's binder decides, since a table's name may also be that of a column,
 * a CTE or a folder. The tables that the statement names are left defined, as empty views.
 */
export async function findTablesRead(
  connection: DuckConnection,
  tables: readonly Table[],
  statement: string,
): Promise<Table[]> {
  const listsTables = /^\s*show\b/i.test(statement);
  const named = tables.filter(({ name }) => listsTables || statement.toLowerCase().includes(name.toLowerCase()));
  for (const table of named) await defineEmptyView(connection, table);
  if (listsTables || /^\s*desc(ribe)?\b/i.test(statement)) return [];

  const binds = (): Promise<boolean> =>
    connection.describe(`SELECT * FROM (${statement}\n)`).then(
      () => true,
      () => false,
    );
  const read: Table[] = [];
  for (const table of named) {
    await connection.run(`DROP VIEW ${quoteName(table.name)}`);
    if (!(await binds())) read.push(table);
    await defineEmptyView(connection, table);
  }
  return read;
}
