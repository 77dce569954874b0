import { relative } from 'node:path';
import { misfitOf, partsOf } from '@tidemark/catalog';
import { counted, isUrl, printable, RunError, TidemarkError, UsageError } from '@tidemark/common';
import { ARRIVAL_COLUMN, breaksTiesByArrival, firstStartAfter } from '@tidemark/engine';
import { FrameBuilder, LONG, TIMESTAMP } from '@tidemark/formats';
import { storedLetters } from '@tidemark/inspection';
import {
  confirmState,
  OvertakenError,
  parquetSinksOf,
  type StateReader,
  type StoredOutputs,
  type StoredTable,
  withOutputs,
} from '@tidemark/query';
import { feedOf } from '@tidemark/sinks';
import { duckMessage, type PipelinePlan, type QueryPlan } from '@tidemark/sql';
import type { Store } from '@tidemark/store';
import { checkArchive } from './archive-checks.ts';
import { countedEventsSql, FAILED_TABLE, givenEventsSql, referenceSql, scopeOf } from './expected.ts';
import { MAX_EXAMPLES, type TableReport, type VerifyOptions } from './report.ts';
import { registerSketchFunctions } from './sketch-functions.ts';
import { ACTUAL, EXACT, EXPECTED, TableChecks } from './table-checks.ts';
import { windowedEventsSql } from './windowed-events.ts';

/** A running sink is overdue this long after its roll age. */
const ROLL_GRACE_MS = 60_000;
const KEPT_LOCATION = 'the store';
const COUNTED = '__counted';

/** One place where a query's rows are. */
interface Copy {
  location: string;
  isFinalOnly: boolean;
  rows: () => Promise<StoredTable>;
}

class Verification {
  constructor(
    private readonly outputs: StoredOutputs,
    private readonly store: Store,
    private readonly options: VerifyOptions,
  ) {}

  async run(): Promise<TableReport[]> {
    const { plan, connection } = this.outputs;
    registerSketchFunctions(connection);
    const archive = await this.guarded('events', this.shown(plan.streams[0].config.archive?.path ?? ''), (report) =>
      checkArchive(this.outputs, this.store, report),
    );
    if (archive.findings.some(({ check }) => check === 'unreadable')) return [archive];
    await this.loadFailedEvents();
    const reports = [archive];
    for (const query of plan.queries) {
      for (const copy of this.copiesOf(query))
        reports.push(await this.guarded(query.name, copy.location, (report) => this.checkCopy(query, copy, report)));
    }
    return reports;
  }

  /** A file that DuckDB cannot read is a finding, not the end of the verification. */
  private async guarded(
    name: string,
    location: string,
    check: (report: TableReport) => Promise<void>,
  ): Promise<TableReport> {
    const report: TableReport = { name, location, rowCount: 0, hllErrors: [], findings: [] };
    await check(report).catch((error) => {
      if (error instanceof TidemarkError || error instanceof OvertakenError || 'code' in error) throw error;
      report.findings.push({
        check: 'unreadable',
        message: printable(duckMessage(error).split('\n')[0]),
        examples: [],
      });
    });
    const foreign = [...this.outputs.foreignFiles].find(([path]) => this.shown(path) === location)?.[1] ?? [];
    if (foreign.length > 0) {
      const message = `${counted(foreign.length, 'file')} from another state, which readers will count too`;
      report.findings.push({ check: 'foreign-file', message, examples: foreign.slice(0, MAX_EXAMPLES) });
    }
    return report;
  }

  /** An event on which an expression raised an error did not count, and would stop the reference query. */
  private async loadFailedEvents(): Promise<void> {
    const names = this.outputs.plan.queries.map(({ name }) => name);
    const failed = new FrameBuilder(['int64', 'int64']);
    for await (const { kind, queries, position = -1 } of storedLetters(this.store)) {
      if (kind === 'failed') failed.appendValues([names.indexOf(queries[0]), position]);
    }
    await this.outputs.connection.load(
      FAILED_TABLE,
      ['query', 'position'].map((name) => ({ name, type: LONG })),
      [failed],
    );
  }

  private copiesOf(query: QueryPlan): Copy[] {
    const { outputs, options } = this;
    // During a run, a file that is replaced whole is always somewhat behind.
    const sinks = parquetSinksOf(query).filter((sink) => feedOf(sink, query) === 'final' || !outputs.isLive);
    if (sinks.length === 0)
      return [{ location: KEPT_LOCATION, isFinalOnly: query.mode === 'append', rows: () => outputs.keptTable(query) }];
    return sinks.map((sink) => ({
      location: this.shown(sink.path),
      isFinalOnly: feedOf(sink, query) === 'final',
      rows: async () => {
        const withWaiting =
          outputs.isLive && (await outputs.waitMs(query, sink, options.nowMs)) < sink.rollAgeMs + ROLL_GRACE_MS;
        return outputs.parquetTable(query, sink, { withWaiting, onlyCurrent: true });
      },
    }));
  }

  private async checkCopy(query: QueryPlan, copy: Copy, report: TableReport): Promise<void> {
    const { outputs, options } = this;
    const { connection, plan } = outputs;
    const record = outputs.catalog.queries.find(({ name }) => name === query.name);
    const part = partsOf(plan).find(({ name }) => name === query.name);
    if (!record || !part || record.removedAtEvent !== undefined || (await misfitOf(record, part, plan, 0))) {
      report.skipped = 'it has not been run as it now stands';
      return;
    }
    const columns = query.output.map((_, column) => `c${column}`).join(', ');
    const create = (table: string, sql: string): Promise<void> =>
      connection.run(`CREATE OR REPLACE TEMP TABLE ${table} AS SELECT * FROM (${sql}) AS t(${columns})`);
    const checks = new TableChecks(plan, query, connection);
    const { sql, incompleteReason } = await copy.rows();
    await create(ACTUAL, sql);
    report.rowCount = Number((await connection.rows(`SELECT count(*) FROM ${ACTUAL}`))[0][0]);
    report.findings.push(...(await checks.nulls()), ...(await checks.duplicates()));

    // Rows that a sink's files lack are a fault, but the store frees rows by design.
    const freed = query.config.keepResults ? incompleteReason : 'its results are neither kept nor in Parquet';
    const scope =
      (copy.location === KEPT_LOCATION ? freed : undefined) ??
      (await scopeOf(outputs, this.store, query, record, copy.isFinalOnly));
    if (typeof scope === 'string') {
      report.skipped = scope;
      return;
    }
    await this.dropIgnoredWindows(query, scope.ignored);
    const windowed = await windowedEventsSql(outputs, query, givenEventsSql(outputs, query, record));
    await this.defineCountedEvents(query, countedEventsSql(outputs, query, windowed, scope));
    await create(EXPECTED, referenceSql(query, query.reference.sql, COUNTED));
    if (checks.estimateColumns.length > 0) await create(EXACT, referenceSql(query, query.reference.exactSql, COUNTED));
    const { errors, findings } = await checks.hllErrors(options);
    report.hllErrors = errors;
    report.findings.push(...findings, ...(await checks.missingWindows(options)), ...(await checks.mismatches()));
  }

  private async dropIgnoredWindows({ windowColumn, origins, window }: QueryPlan, ignored: string): Promise<void> {
    if (windowColumn === undefined || !window || window.type === 'session') return;
    const { connection } = this.outputs;
    const windows = new FrameBuilder(['int64', 'int64']);
    for (const [written] of await connection.rows(
      `SELECT DISTINCT epoch_us(c${windowColumn}) FROM ${ACTUAL} WHERE c${windowColumn} IS NOT NULL`,
    )) {
      const micros = Number(written);
      windows.appendValues([
        micros,
        origins[windowColumn].from === 'window_end' ? firstStartAfter(window, micros - 1) : micros,
      ]);
    }
    await connection.load(
      '__windows',
      ['written', 'window_start'].map((name) => ({ name, type: TIMESTAMP })),
      [windows],
    );
    await connection.run(
      `DELETE FROM ${ACTUAL} WHERE c${windowColumn} IN (SELECT written FROM __windows WHERE ${ignored})`,
    );
  }

  /** Stored first where order matters, or where DuckDB might evaluate an expression on an event that it failed on. */
  private async defineCountedEvents(query: QueryPlan, sql: string): Promise<void> {
    const { connection } = this.outputs;
    // Order counts in clamped_sum, and among equals in arg_min and arg_max. One thread takes a table in its order.
    const needsOrder = query.grouping?.aggregates.some(({ kind }) => kind.startsWith('arg_') || kind === 'clamped_sum');
    const [[hasFailures]] = await connection.rows(`SELECT count(*) > 0 FROM ${FAILED_TABLE}`);
    if (needsOrder) await connection.run('SET threads = 1');
    const isStored = needsOrder || hasFailures;
    const order = breaksTiesByArrival(query) ? `${ARRIVAL_COLUMN.name} NULLS FIRST, _position` : '_position';
    if (isStored) await connection.run(`CREATE OR REPLACE TEMP TABLE __stored AS ${sql} ORDER BY ${order}`);
    await connection.run(`CREATE OR REPLACE TEMP VIEW ${COUNTED} AS ${isStored ? 'SELECT * FROM __stored' : sql}`);
  }

  private shown(path: string): string {
    return isUrl(path) ? path : relative(this.outputs.plan.pipeline.directory, path);
  }
}

/** Recomputes every query from the archive, and compares its outputs with that. */
export function verifyOutputs(plan: PipelinePlan, reader: StateReader, options: VerifyOptions): Promise<TableReport[]> {
  if (!plan.streams[0].config.archive) {
    throw new UsageError(
      `${plan.pipeline.file} has no archive, so there is nothing to recompute from.`,
      'Add `archive: true`; events are kept from the next run on.',
    );
  }
  return withOutputs(plan, reader, async (outputs) => {
    if (!outputs.store)
      throw new RunError(
        `there is no state in ${reader.location}.`,
        'Run the pipeline first, or give the --data-dir or --namespace that it ran with.',
      );
    const { store } = outputs;
    const before = JSON.stringify(await store.progress());
    const reports = await new Verification(outputs, store, options).run();
    await confirmState(reader, store);
    const isSound = reports.every(({ findings }) => findings.length === 0);
    // Redis has no snapshot to read, so a difference means something only if the pipeline stood still meanwhile.
    if (!isSound && !reader.isSnapshot && JSON.stringify(await store.progress()) !== before) throw new OvertakenError();
    return reports;
  });
}
