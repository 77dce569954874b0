// Checks an engine's output against DuckDB's batch answer. Engines that pass therefore agree with each other.

import { join } from 'node:path';
import type { DuckDBConnection } from '@duckdb/node-api';
import { resultFiles } from '../agreement.ts';
import { jsonTable, openDuckDb, quoted } from '../duckdb.ts';
import { listFiles, type NexmarkInput } from './input.ts';
import { findInputColumns, type Query } from './queries/query.ts';
import { LABELS } from './streams.ts';

/** Folds the changes of an updating result: the last line of each key stands, unless it is a delete. */
function selectFinalRows(files: readonly string[], { columns, key }: Query): string {
  if (!key) return `FROM ${jsonTable(files, columns)}`;
  return `FROM ${jsonTable(files, { ...columns, _op: 'string' })} WITH ORDINALITY
    QUALIFY row_number() OVER (PARTITION BY ${key} ORDER BY ordinality DESC) = 1 AND _op = 'upsert'`;
}

export class Answer {
  private constructor(
    private readonly connection: DuckDBConnection,
    private readonly query: Query,
    readonly rows: number,
  ) {}

  static async compute(query: Query, input: NexmarkInput): Promise<Answer> {
    const connection = await openDuckDb();
    for (const stream of query.streams) {
      const table = jsonTable(listFiles(input, stream), findInputColumns(query, stream));
      await connection.run(`CREATE VIEW ${stream} AS FROM ${table}`);
    }
    await connection.run(`CREATE VIEW labels AS FROM read_csv(${quoted(join(input.directory, LABELS.file))})`);
    const created = await connection.runAndReadAll(`CREATE TABLE answer AS ${query.duckdb ?? query.tidemark}`);
    return new Answer(connection, query, Number(created.getRows()[0][0]));
  }

  /** Throws if any row is missing, extra, repeated or wrong. */
  async check(engine: string, output: string): Promise<void> {
    const fault = await this.findFault(resultFiles(output).sort(new Intl.Collator('en', { numeric: true }).compare));
    if (fault) throw new Error(`The result of ${this.query.name} on ${engine} ${fault}`);
  }

  close(): void {
    this.connection.closeSync();
  }

  private async findFault(files: string[]): Promise<string | undefined> {
    // An empty answer is no evidence, so this fails even then.
    if (files.length === 0) return 'has no rows.';
    const { columns, compared = Object.keys(columns) } = this.query;
    const differences = await this.connection.runAndReadAll(`SELECT ${compared}, sum(weight)::INT AS surplus
      FROM (SELECT ${compared}, 1 AS weight FROM (${selectFinalRows(files, this.query)}) UNION ALL SELECT ${compared}, -1 FROM answer)
      GROUP BY ALL HAVING surplus <> 0 LIMIT 1`);
    const [difference] = differences.getRowObjectsJson();
    if (!difference) return undefined;
    const { surplus, ...row } = difference;
    return `${Number(surplus) < 0 ? 'lacks the row' : 'has the extra row'} ${JSON.stringify(row)}`;
  }
}
