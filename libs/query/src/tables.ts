// The tables that SQL over a pipeline's outputs can read.

import { ARCHIVE_COLUMNS } from '@tidemark/engine';
import type { Column } from '@tidemark/formats';
import { isBlocklistName } from '@tidemark/pipeline';
import { feedOf, labelOf } from '@tidemark/sinks';
import { type DuckConnection, type PipelinePlan, type QueryPlan, quoteName } from '@tidemark/sql';
import { LETTER_COLUMNS, letterFrames } from './letter-frames.ts';
import { listParquetSinks, type StoredOutputs, type StoredTable } from './stored-outputs.ts';

export interface Table {
  name: string;
  kind: 'query' | 'blocklist' | 'letters' | 'archive';
  columns: readonly Column[];
  /** Where else its rows go. */
  sinks: string[];
  load: (outputs: StoredOutputs) => Promise<StoredTable>;
}

/** The Parquet files where they hold the query's whole table, and otherwise what the store keeps. */
async function loadQuery(outputs: StoredOutputs, query: QueryPlan): Promise<StoredTable> {
  const [sink, ...others] = listParquetSinks(query);
  const prefersFiles = sink && (query.mode === 'append' || !outputs.store);
  if (!prefersFiles) return outputs.keptTable(query);
  const reading = { withWaiting: feedOf(sink, query) === 'final', onlyCurrent: false };
  const first = await outputs.parquetTable(query, sink, reading);
  for (const other of first.incompleteReason ? others : []) {
    const table = await outputs.parquetTable(query, other, reading);
    if (!table.incompleteReason) return table;
  }
  return first;
}

async function loadLetters(outputs: StoredOutputs): Promise<StoredTable> {
  return { sql: `SELECT * FROM ${await outputs.loadTable(LETTER_COLUMNS, letterFrames(outputs.store))}` };
}

export function listTables({ streams, queries }: PipelinePlan): Table[] {
  const ofQueries = queries.map(
    (query): Table => ({
      name: query.name,
      kind: isBlocklistName(query.name) ? 'blocklist' : 'query',
      columns: query.output,
      sinks: query.config.sinks.filter(({ type }) => type !== 'console').map(labelOf),
      load: (outputs) => loadQuery(outputs, query),
    }),
  );
  const archives = streams
    .filter(({ config }) => config.archive)
    .map(
      (stream): Table => ({
        name: stream.name,
        kind: 'archive',
        columns: [...stream.columns, ...ARCHIVE_COLUMNS],
        sinks: [],
        load: (outputs) => outputs.archiveTable(stream, false),
      }),
    );
  return [
    ...ofQueries,
    { name: 'dead_letters', kind: 'letters', columns: LETTER_COLUMNS, sinks: [], load: loadLetters },
    ...archives,
  ];
}

/** A name such as `_blocklist.views` can be written in quotes, or without, as a table of a schema. */
export async function defineView(connection: DuckConnection, name: string, sql: string): Promise<void> {
  await connection.run(`CREATE TEMP VIEW ${quoteName(name)} AS ${sql}`);
  const [schema, table] = name.split('.').map(quoteName);
  if (!table) return;
  await connection.run(`CREATE SCHEMA IF NOT EXISTS ${schema}`);
  await connection.run(`CREATE OR REPLACE VIEW ${schema}.${table} AS FROM ${quoteName(name)}`);
}

/** With the table's columns and no rows. */
export function defineEmptyView(connection: DuckConnection, { name, columns }: Table): Promise<void> {
  const nulls = columns.map((column) => `NULL::${column.type.sql} AS ${quoteName(column.name)}`);
  return defineView(connection, name, `SELECT ${nulls.join(', ')} WHERE false`);
}

/** What to do about a step, or a stream with no archive, that DuckDB's message says it could not find. */
export function explainMissingTable({ pipeline }: PipelinePlan, message: string): string | undefined {
  const missing = /Table with name (\S+) does not exist/.exec(message)?.[1].toLowerCase();
  const step = pipeline.queries.find(({ name, isStep }) => isStep && name.toLowerCase() === missing);
  if (step) return `"${step.name}" is a step, whose rows are not kept. Remove its \`step: true\` to make it a table.`;
  const stream = pipeline.streams.find(({ name, archive }) => !archive && name.toLowerCase() === missing);
  return (
    stream && `Stream "${stream.name}" has no archive. Add \`archive: true\` to keep its events from the next run on.`
  );
}
