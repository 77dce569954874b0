import { RunError, UsageError } from '@tidemark/common';
import { ARCHIVE_COLUMNS } from '@tidemark/engine';
import type { Column, Frame } from '@tidemark/formats';
import { feedOf, labelOf } from '@tidemark/sinks';
import { type DuckConnection, duckMessage, type PipelinePlan, type QueryPlan, quoteName } from '@tidemark/sql';
import { StateLostError } from '@tidemark/store';
import { LETTER_COLUMNS, letterFrames } from './letter-frames.ts';
import {
  confirmState,
  parquetSinksOf,
  type StateReader,
  type StoredOutputs,
  type StoredTable,
} from './stored-outputs.ts';
import { findTablesRead, type TableShape } from './tables-read.ts';
import { openAnalysisDatabase, withOutputs } from './with-outputs.ts';

const ONLY_FILES = 'the tables hold only what is in their Parquet files';

export type RowsConsumer = (columns: Column[], frames: AsyncIterable<Frame>) => Promise<void>;

export interface QueryOptions {
  /** Answer from what is left of a table that lacks rows, with a warning. */
  allowPartial: boolean;
  warn: (message: string) => void;
}

interface Table extends TableShape {
  /** Where else its rows go. */
  sinks: string[];
  load: (outputs: StoredOutputs) => Promise<StoredTable>;
}

/** The Parquet files where they hold the query's whole table, and otherwise what the store keeps. */
async function loadQuery(outputs: StoredOutputs, query: QueryPlan): Promise<StoredTable> {
  const [sink, ...others] = parquetSinksOf(query);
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
  return { sql: `SELECT * FROM ${await outputs.tableOf(LETTER_COLUMNS, letterFrames(outputs.store))}` };
}

function listTables({ streams, queries }: PipelinePlan): Table[] {
  const { columns, config: pipeline } = streams[0];
  const tables: Table[] = queries.map((query) => ({
    name: query.name,
    columns: query.output,
    sinks: query.config.sinks.filter(({ type }) => type !== 'console').map(labelOf),
    load: (outputs) => loadQuery(outputs, query),
  }));
  tables.push({ name: 'dead_letters', columns: LETTER_COLUMNS, sinks: [], load: loadLetters });
  const events = { name: 'events', columns: [...columns, ...ARCHIVE_COLUMNS], sinks: [] };
  return pipeline.archive ? [...tables, { ...events, load: (outputs) => outputs.archiveTable(false) }] : tables;
}

/** Returns a warning for each table that lacks rows, if that is allowed. */
async function defineTables(
  outputs: StoredOutputs,
  tables: readonly Table[],
  allowPartial: boolean,
): Promise<string[]> {
  const warnings: string[] = [];
  for (const { name, sinks, load } of tables) {
    const { sql, incompleteReason } = await load(outputs);
    await outputs.connection.run(`CREATE TEMP VIEW ${quoteName(name)} AS ${sql}`);
    if (!incompleteReason) continue;
    const what = `table "${name}" is incomplete: ${incompleteReason}.`;
    const orSinks = sinks.length > 0 ? `, or read its sinks: ${sinks.join(', ')}` : '';
    if (!allowPartial) throw new RunError(what, `Add --allow-partial to query the rows that are left${orSinks}.`);
    warnings.push(`The answer is partial, since ${what}`);
  }
  return warnings;
}

function describe(connection: DuckConnection, statement: string, tables: readonly Table[]): Promise<Column[]> {
  return connection.describe(`SELECT * FROM (${statement}\n)`).catch((error) => {
    const names = tables.length > 0 ? ` The tables are ${tables.map(({ name }) => name).join(', ')}.` : '';
    throw new UsageError(
      `the SQL is not valid: ${duckMessage(error).split('\n')[0]}`,
      `Give one SELECT in DuckDB's dialect.${names}`,
    );
  });
}

async function execute(
  connection: DuckConnection,
  statement: string,
  tables: readonly Table[],
  consume: RowsConsumer,
): Promise<void> {
  const columns = await describe(connection, statement, tables);
  async function* frames(): AsyncGenerator<Frame> {
    try {
      yield* connection.stream(statement, columns);
    } catch (error) {
      throw new RunError(`the query failed: ${duckMessage(error)}`);
    }
  }
  await consume(columns, frames());
}

async function withSession<T>(use: (connection: DuckConnection) => Promise<T>): Promise<T> {
  const database = await openAnalysisDatabase();
  try {
    return await use(await database.connect());
  } finally {
    database.close();
  }
}

const trimStatement = (sql: string): string => sql.replace(/[\s;]+$/, '');

/**
 * Runs SQL in which each query is a table, as are `dead_letters` and, with an archive, `events`. The state is opened
 * only if the SQL reads one of them.
 */
export async function queryOutputs(
  plan: PipelinePlan,
  reader: StateReader,
  sql: string,
  { allowPartial, warn }: QueryOptions,
  consume: RowsConsumer,
): Promise<void> {
  const [statement, tables] = [trimStatement(sql), listTables(plan)];
  const read = await withSession(async (connection) => {
    const found = await findTablesRead(connection, tables, statement);
    // SQL that is not valid is reported as such, whatever the state.
    await (found.length > 0
      ? describe(connection, statement, tables)
      : execute(connection, statement, tables, consume));
    return found;
  });
  if (read.length === 0) return;
  const answer = (from: StateReader, withoutState: string): Promise<void> =>
    withOutputs(plan, from, async (outputs) => {
      const warnings = await defineTables(outputs, read, allowPartial);
      await confirmState(from, outputs.store);
      for (const warning of outputs.store ? warnings : [withoutState]) warn(warning);
      await execute(outputs.connection, statement, tables, consume);
    });
  await answer(reader, `There is no state in ${reader.location}, so ${ONLY_FILES}.`).catch((error) => {
    if (!(error instanceof StateLostError)) throw error;
    if (!allowPartial) throw new StateLostError(error.message, 'Meanwhile, --allow-partial queries the Parquet files.');
    const stateless = { ...reader, open: async () => undefined, isLive: async () => false };
    return answer(stateless, `The answer is partial, since ${ONLY_FILES}. ${error.message}`);
  });
}

/** Runs SQL with no pipeline, such as over `read_parquet(...)`. */
export function queryFiles(sql: string, consume: RowsConsumer): Promise<void> {
  return withSession((connection) => execute(connection, trimStatement(sql), [], consume));
}
