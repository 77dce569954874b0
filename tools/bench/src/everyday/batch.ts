// DuckDB's batch query: the time to beat, and the answer that every engine's result is checked against.

import { mkdir } from 'node:fs/promises';
import { join } from 'node:path';
import type { DuckDBConnection } from '@duckdb/node-api';
import { resultFiles } from '../agreement.ts';
import { openDuckDb, quoted } from '../duckdb.ts';
import { inRepository, type Measurement, measure } from '../measure.ts';
import { CLOSING_MS, CSV_TIME_FORMAT, ORDER_COLUMNS, readJson, VIEW_COLUMNS } from './input.ts';
import type { JobRun } from './job-run.ts';
import type { Job } from './jobs.ts';

function defineViews({ format = 'jsonl', joins }: Job, input: string): string[] {
  const files = join(input, format, '*');
  const { device: _, ms, event_time, ...names } = VIEW_COLUMNS;
  const csvTypes = Object.entries({ ...names, os: 'VARCHAR', ms, event_time }).map(
    ([key, type]) => `${key}: '${type}'`,
  );
  const events =
    format === 'csv'
      ? `FROM read_csv(${quoted(files)}, auto_detect = false, header = true, columns = {${csvTypes}}, timestampformat = '${CSV_TIME_FORMAT}')`
      : `SELECT *, device.os FROM ${format === 'parquet' ? `read_parquet(${quoted(files)})` : readJson(files, VIEW_COLUMNS)}`;
  const others = {
    orders: readJson(join(input, 'orders', '*'), ORDER_COLUMNS),
    users: `read_csv(${quoted(join(input, 'users.csv'))})`,
  };
  return [`CREATE VIEW events AS ${events}`, ...(joins ? [`CREATE VIEW ${joins} AS FROM ${others[joins]}`] : [])];
}

export async function runBatch({ job, input, directory }: JobRun): Promise<Measurement> {
  await mkdir(join(directory, 'output'));
  return measure(directory, [
    inRepository('tools/bench/dist/duckdb-batch.js'),
    ...defineViews(job, input),
    `COPY (${job.duckdb}) TO 'output/rows.parquet' (FORMAT parquet)`,
  ]);
}

export class BatchAnswer {
  private constructor(
    private readonly connection: DuckDBConnection,
    private readonly job: Job,
    readonly columns: Record<string, string>,
  ) {}

  static async compute(job: Job, input: string): Promise<BatchAnswer> {
    const connection = await openDuckDb();
    await connection.run("SET TimeZone = 'UTC'");
    for (const statement of defineViews(job, input)) await connection.run(statement);
    const described = (await connection.runAndReadAll(`DESCRIBE ${job.duckdb}`)).getRowsJson();
    const answer = new BatchAnswer(connection, job, Object.fromEntries(described.map(([name, type]) => [name, type])));
    const exactly = job.duckdb.replace(/approx_\w+\(.*?\) AS estimate/, `${job.estimate?.exact} AS exact`);
    await connection.run(`CREATE TABLE expected AS FROM (${exactly}) WHERE ${answer.isReal()}`);
    return answer;
  }

  /** Returns how many rows agree, and throws if any is missing, extra, repeated or wrong. */
  async check(engine: string, { directory }: JobRun): Promise<number> {
    const { connection, job, columns } = this;
    const files = resultFiles(join(directory, 'output'));
    if (files.length === 0) throw new Error(`The job "${job.name}" gave no rows on ${engine}.`);
    const list = `[${files.map(quoted)}]`;
    const types = Object.entries(columns).map(([name, type]) => [name, name === 'estimate' ? 'DOUBLE' : type]);
    const table = files[0].endsWith('.parquet')
      ? `read_parquet(${list}, hive_partitioning = false)`
      : `read_json(${list}, format = 'newline_delimited', columns = {${types.map(([name, type]) => `'${name}': '${type}'`)}})`;
    const latest =
      job.updatesBy && engine === 'spark'
        ? `QUALIFY row_number() OVER (PARTITION BY ${job.updatesBy} ORDER BY pv DESC) = 1`
        : '';
    await connection.run(`CREATE OR REPLACE TABLE given AS
      FROM (SELECT ${types.map(([name, type]) => `${name}::${type} AS ${name}`)} FROM ${table}) WHERE ${this.isReal()} ${latest}`);
    const exact = Object.keys(columns).filter((name) => name !== 'estimate');
    const faults = {
      'lacks the row': `SELECT ${exact} FROM expected EXCEPT ALL SELECT ${exact} FROM given`,
      'has the extra row': `SELECT ${exact} FROM given EXCEPT ALL SELECT ${exact} FROM expected`,
    };
    // Equal sums of the rows' hashes spare the search for a row that differs.
    const sum = (name: string): string => `(SELECT (count(*), sum(hash(${exact}))) FROM ${name})`;
    const [[isEqual, rowCount]] = await this.read(`SELECT ${sum('given')} = ${sum('expected')}, count(*) FROM given`);
    const checks = isEqual ? [] : Object.entries(faults);
    if (job.estimate && engine !== 'duckdb') {
      const isClose = (engine === 'spark' && job.estimate.isCloseInSpark) || job.estimate.isClose;
      const beyond = `FROM given JOIN expected USING (${exact}) WHERE NOT coalesce(${isClose}, false)`;
      checks.push(['has an estimate beyond its error:', beyond]);
    }
    for (const [fault, sql] of checks) {
      const [row] = await this.read(`${sql} LIMIT 1`);
      if (row) throw new Error(`The job "${job.name}" on ${engine} ${fault} ${JSON.stringify(row).slice(0, 500)}`);
    }
    return Number(rowCount);
  }

  close(): void {
    this.connection.closeSync();
  }

  private async read(sql: string): Promise<unknown[][]> {
    return (await this.connection.runAndReadAll(sql)).getRowsJson();
  }

  /** Leaves out the rows of the closing event, which only some engines emit. */
  private isReal(): string {
    const [time] = Object.entries(this.columns).find(([, type]) => type === 'TIMESTAMP') ?? [];
    return `${time} < epoch_ms(${CLOSING_MS})`;
  }
}
