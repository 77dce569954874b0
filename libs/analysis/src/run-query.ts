import { RunError, UsageError } from '@tidemark/common';
import type { Column, Frame } from '@tidemark/formats';
import { feedOf } from '@tidemark/sinks';
import { duckMessage, type PipelinePlan, type QueryPlan, quoteName, type Session } from '@tidemark/sql';
import { LETTER_COLUMNS, letterFrames } from './letter-frames.ts';
import { parquetSinksOf, type StateReader, type StoredOutputs } from './stored-outputs.ts';
import { openAnalysisDatabase, withOutputs } from './with-outputs.ts';

export type RowsConsumer = (columns: Column[], frames: AsyncIterable<Frame>) => Promise<void>;

/** The Parquet files where they hold the query's whole table, and otherwise what the data directory keeps. */
function tableOf(outputs: StoredOutputs, query: QueryPlan): Promise<string> {
  const [sink] = parquetSinksOf(query);
  const prefersFiles = sink && (query.mode === 'append' || !outputs.store);
  if (!prefersFiles) return outputs.keptTable(query);
  return outputs.parquetTable(query, sink, { withWaiting: feedOf(sink, query) === 'final', onlyCurrent: false });
}

async function defineTables(outputs: StoredOutputs, sql: string): Promise<void> {
  const tables: [name: string, source: () => Promise<string>][] = [
    ...outputs.plan.queries.map((query): (typeof tables)[number] => [query.name, () => tableOf(outputs, query)]),
    ['dead_letters', async () => `SELECT * FROM ${await outputs.tableOf(LETTER_COLUMNS, letterFrames(outputs.store))}`],
  ];
  if (outputs.plan.pipeline.archive) tables.push(['events', () => outputs.archiveTable(false)]);
  // Loading a table has a cost, so only those that the SQL may mean are loaded.
  const listsTables = /^\s*show\b/i.test(sql);
  for (const [name, source] of tables.filter(
    ([table]) => listsTables || sql.toLowerCase().includes(table.toLowerCase()),
  )) {
    await outputs.session.run(`CREATE TEMP VIEW ${quoteName(name)} AS ${await source()}`);
  }
}

async function execute(
  session: Session,
  sql: string,
  tableNames: readonly string[],
  consume: RowsConsumer,
): Promise<void> {
  const statement = sql.replace(/[\s;]+$/, '');
  const columns = await session.describe(`SELECT * FROM (${statement}\n)`).catch((error) => {
    const tables = tableNames.length > 0 ? ` The tables are ${tableNames.join(', ')}.` : '';
    throw new UsageError(
      `the SQL is not valid: ${duckMessage(error).split('\n')[0]}`,
      `Give one SELECT in DuckDB's dialect.${tables}`,
    );
  });
  async function* frames(): AsyncGenerator<Frame> {
    try {
      yield* session.stream(statement, columns);
    } catch (error) {
      throw new RunError(`the query failed: ${duckMessage(error)}`);
    }
  }
  await consume(columns, frames());
}

/** Runs SQL in which each query is a table, as are `dead_letters` and, with an archive, `events`. */
export function queryOutputs(
  plan: PipelinePlan,
  reader: StateReader,
  sql: string,
  consume: RowsConsumer,
): Promise<void> {
  return withOutputs(plan, reader, async (outputs) => {
    await defineTables(outputs, sql);
    const names = [
      ...plan.queries.map(({ name }) => name),
      'dead_letters',
      ...(plan.pipeline.archive ? ['events'] : []),
    ];
    await execute(outputs.session, sql, names, consume);
  });
}

/** Runs SQL with no pipeline, such as over `read_parquet(...)`. */
export async function queryFiles(sql: string, consume: RowsConsumer): Promise<void> {
  const database = await openAnalysisDatabase();
  try {
    await execute(await database.session(), sql, [], consume);
  } finally {
    database.close();
  }
}
