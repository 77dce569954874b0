// Turns the changes that an engine wrote into the table that they leave.

import { DUCKDB_TYPES, jsonTable, readJson } from '../duckdb.ts';
import { columnList } from '../workloads/workload.ts';
import type { Columns } from './streams.ts';

/** Gives SQL for rows with a `weight`. The table holds a row as many times as its weights add up to. */
export type ChangelogFold = (files: readonly string[], columns: Columns, key: readonly string[]) => string;

/** Tidemark's: the last line of each key stands, unless it is a delete. */
export const foldUpserts: ChangelogFold = (files, columns, key) =>
  `SELECT *, 1 AS weight FROM ${jsonTable(files, { ...columns, _op: 'string' })} WITH ORDINALITY
  QUALIFY row_number() OVER (PARTITION BY ${key} ORDER BY ordinality DESC) = 1 AND _op = 'upsert'`;

/** Flink's, in Debezium's format: an update takes back the whole old row, so the order of the lines does not matter. */
export const foldRetractions: ChangelogFold = (files, columns) => {
  const row = `STRUCT(${columnList(columns, DUCKDB_TYPES).replaceAll('`', '"')})`;
  return `SELECT unnest(coalesce(after, before)), if(op = 'd', -1, 1) AS weight
    FROM ${readJson(files, { before: row, after: row, op: 'VARCHAR' })}`;
};
