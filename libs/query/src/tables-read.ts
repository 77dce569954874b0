import type { Column } from '@tidemark/formats';
import { type DuckConnection, quoteName } from '@tidemark/sql';

export interface TableShape {
  name: string;
  columns: readonly Column[];
}

function defineEmpty(connection: DuckConnection, { name, columns }: TableShape): Promise<void> {
  const nulls = columns.map((column) => `NULL::${column.type.sql} AS ${quoteName(column.name)}`);
  return connection.run(`CREATE TEMP VIEW ${quoteName(name)} AS SELECT ${nulls.join(', ')} WHERE false`);
}

/**
 * The tables whose rows a statement reads. DuckDB's binder decides, since a table's name may also be that of a column,
 * a CTE or a folder. The tables that the statement names are left defined, as empty views.
 */
export async function findTablesRead<Table extends TableShape>(
  connection: DuckConnection,
  tables: readonly Table[],
  statement: string,
): Promise<Table[]> {
  const listsTables = /^\s*show\b/i.test(statement);
  const named = tables.filter(({ name }) => listsTables || statement.toLowerCase().includes(name.toLowerCase()));
  for (const table of named) await defineEmpty(connection, table);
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
    await defineEmpty(connection, table);
  }
  return read;
}
