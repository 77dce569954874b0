import { RunError, UsageError } from '@tidemark/common';
import type { Column, Frame } from '@tidemark/formats';
import { type DuckConnection, duckMessage, type PipelinePlan } from '@tidemark/sql';
import { StateLostError } from '@tidemark/store';
import { confirmState, type StateReader, type StoredOutputs } from './stored-outputs.ts';
import { defineView, explainMissingTable, listTables, type Table } from './tables.ts';
import { findTablesRead } from './tables-read.ts';
import { openAnalysisDatabase, withOutputs } from './with-outputs.ts';

const ONLY_FILES = 'the tables hold only what is in their Parquet files';

export type RowsConsumer = (columns: Column[], frames: AsyncIterable<Frame>) => Promise<void>;

export interface QueryOptions {
  /** Answer from what is left of a table that lacks rows, with a warning. */
  allowPartial: boolean;
  warn: (message: string) => void;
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
    await defineView(outputs.connection, name, sql);
    if (!incompleteReason) continue;
    const what = `table "${name}" is incomplete: ${incompleteReason}.`;
    const orSinks = sinks.length > 0 ? `, or read its sinks: ${sinks.join(', ')}` : '';
    if (!allowPartial) throw new RunError(what, `Add --allow-partial to query the rows that are left${orSinks}.`);
    warnings.push(`The answer is partial, since ${what}`);
  }
  return warnings;
}

function describe(connection: DuckConnection, statement: string, plan: PipelinePlan | undefined): Promise<Column[]> {
  return connection.describe(`SELECT * FROM (${statement}\n)`).catch((error) => {
    const [message] = duckMessage(error).split('\n');
    const names = plan
      ? ` The tables are ${listTables(plan)
          .map(({ name }) => name)
          .join(', ')}.`
      : '';
    const remedy = (plan && explainMissingTable(plan, message)) ?? "Give one SELECT in DuckDB's dialect.";
    throw new UsageError(`the SQL is not valid: ${message}`, `${remedy}${names}`);
  });
}

async function execute(
  connection: DuckConnection,
  statement: string,
  plan: PipelinePlan | undefined,
  consume: RowsConsumer,
): Promise<void> {
  const columns = await describe(connection, statement, plan);
  async function* frames(): AsyncGenerator<Frame> {
    try {
      yield* connection.stream(statement, columns);
    } catch (error) {
      throw new RunError(`the query failed: ${duckMessage(error)}`);
    }
  }
  await consume(columns, frames());
}

async function withConnection<T>(use: (connection: DuckConnection) => Promise<T>): Promise<T> {
  const database = await openAnalysisDatabase();
  try {
    return await use(await database.connect());
  } finally {
    database.close();
  }
}

const trimStatement = (sql: string): string => sql.replace(/[\s;]+$/, '');

/**
 * Runs SQL in which each query, blocklist and archived stream is a table, as is `dead_letters`. The state is opened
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
  const read = await withConnection(async (connection) => {
    const found = await findTablesRead(connection, tables, statement);
    // SQL that is not valid is reported as such, whatever the state.
    await (found.length > 0 ? describe(connection, statement, plan) : execute(connection, statement, plan, consume));
    return found;
  });
  if (read.length === 0) return;
  const answer = (from: StateReader, withoutState: string): Promise<void> =>
    withOutputs(plan, from, async (outputs) => {
      const warnings = await defineTables(outputs, read, allowPartial);
      await confirmState(from, outputs.store);
      for (const warning of outputs.store ? warnings : [withoutState]) warn(warning);
      await execute(outputs.connection, statement, plan, consume);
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
  return withConnection((connection) => execute(connection, trimStatement(sql), undefined, consume));
}
