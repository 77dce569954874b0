import { stat } from 'node:fs/promises';
import { codeOf, printable, quoted, RunError, withoutSecrets } from '@tidemark/common';
import type { Column, Frame } from '@tidemark/formats';
import { columnTypeOf, STRING } from '@tidemark/formats';
import type { TableConfig, TableFormat } from '@tidemark/pipeline';
import { type DuckConnection, duckMessage, quoteFileToRead, quoteName, quoteText } from '@tidemark/sql';
import type { Relation } from './relation.ts';

export interface TableContent {
  columns: Column[];
  rows: Frame;
}

export interface TableReading {
  /** The columns to read, by name, and the types to give them. Default: those that the table declares, or else all. */
  columns?: readonly Column[];
  /** CSV has no types. Columns with these names stay text, even if they look like numbers. */
  texts?: readonly string[];
  withoutRows?: boolean;
}

const namesake = (columns: readonly Column[], { name }: Column): Column | undefined =>
  columns.find((column) => column.name.toLowerCase() === name.toLowerCase());

/** Types are found from all rows, since a sample could miss the one that does not fit. */
async function fileRelation(
  path: string,
  format: TableFormat | undefined,
  typed: readonly Column[],
  connection: DuckConnection,
): Promise<Relation> {
  if ((await stat(path)).size === 0) throw new Error('it is empty');
  const options = { csv: ', header = true, sample_size = -1', json: ', sample_size = -1', parquet: '' }[
    format ?? 'csv'
  ];
  const reader = (more = ''): string =>
    `read_${format}(${quoteFileToRead(path)}, hive_partitioning = false${options}${more})`;
  const found = await connection.describe(`FROM ${reader()}`);
  const asText = format === 'csv' ? found.filter((column) => namesake(typed, column)) : [];
  if (asText.length === 0) return { from: reader(), columns: found };
  return {
    from: reader(`, types = {${asText.map(({ name }) => `${quoteText(name)}: 'VARCHAR'`).join(', ')}}`),
    columns: found.map((column) => ({ name: column.name, type: (namesake(typed, column) ?? column).type })),
  };
}

function itemOf(wanted: Column, { columns }: Relation): string {
  const source = namesake(columns, wanted);
  if (!source)
    throw new Error(
      `it has no column ${quoted(wanted.name)}, only ${printable(columns.map(({ name }) => name).join(', '))}`,
    );
  // Straight to a plain timestamp, text with an offset would only lose it.
  const value = `${quoteName(source.name)}${wanted.type.kind === 'timestamp' ? '::TIMESTAMPTZ' : ''}`;
  const converted = `CAST(${value} AS ${wanted.type.sql})`;
  if (wanted.type.kind !== 'integer' && wanted.type.kind !== 'decimal') return converted;
  const rounded = `${quoteText(`${wanted.name} holds `)} || ${value} || ${quoteText(`, which ${wanted.type.sql} would round`)}`;
  return `CASE WHEN TRY_CAST(${value} AS DOUBLE) <> ${converted}::VARCHAR::DOUBLE THEN error(${rounded}) ELSE ${converted} END`;
}

export function declaredColumnsOf({ columns }: TableConfig): Column[] | undefined {
  return columns?.map(({ name, type }) => ({ name, type: columnTypeOf(type) }));
}

/** All of a lookup table, as it is now. */
export async function readTable(
  config: TableConfig,
  connection: DuckConnection,
  reading: TableReading = {},
): Promise<TableContent> {
  const { name, origin } = config;
  const { columns: wanted = declaredColumnsOf(config), texts = [], withoutRows = false } = reading;
  try {
    const relation =
      origin.type === 'file'
        ? await fileRelation(
            origin.path,
            origin.format,
            wanted ?? texts.map((text) => ({ name: text, type: STRING })),
            connection,
          )
        : await (await import('./postgres-table.ts')).postgresRelation(origin, connection, wanted, withoutRows);
    const columns = [...(wanted ?? relation.columns)];
    const sql = `SELECT ${columns.map((column) => itemOf(column, relation)).join(', ')} FROM ${relation.from}${withoutRows ? ' LIMIT 0' : ''}`;
    return { columns, rows: await connection.read(sql, columns) };
  } catch (error) {
    const reason =
      codeOf(error) === 'ENOENT'
        ? 'there is no such file'
        : withoutSecrets(printable(duckMessage(error).split('\n')[0]));
    throw new RunError(
      `cannot read table "${name}" from ${origin.type === 'file' ? origin.path : 'Postgres'}: ${reason}.`,
      'Put it right, or give its columns and their types under `columns`.',
    );
  }
}
