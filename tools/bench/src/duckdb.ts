import { type DuckDBConnection, DuckDBInstance } from '@duckdb/node-api';
import type { ColumnType } from './workloads/workload.ts';

const TYPES = {
  string: 'VARCHAR',
  long: 'BIGINT',
  decimal: 'DECIMAL(23, 3)',
  boolean: 'BOOLEAN',
  timestamp: 'TIMESTAMP',
};

export async function openDuckDb(): Promise<DuckDBConnection> {
  const settings = { autoinstall_known_extensions: 'false', preserve_insertion_order: 'false' };
  return (await DuckDBInstance.create(':memory:', settings)).connect();
}

export const quoted = (text: string): string => `'${text.replaceAll("'", "''")}'`;

/** A table of files of JSON lines. With the columns given, DuckDB does not sample the files. */
export function jsonTable(files: readonly string[], columns: Record<string, ColumnType>): string {
  const types = Object.entries(columns).map(([name, type]) => `'${name}': '${TYPES[type]}'`);
  return `read_json([${files.map(quoted)}], format = 'newline_delimited', columns = {${types}})`;
}
