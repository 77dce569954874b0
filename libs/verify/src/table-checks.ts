// Checks of the table ACTUAL against EXPECTED and EXACT. Their columns are the query's, renamed c0, c1 and so on.

import { counted, formatDuration, formatInstant, MICROS_PER_MS, printable } from '@tidemark/common';
import { windowEndOf } from '@tidemark/engine';
import { type DuckConnection, type QueryPlan, quoteText, type StreamPlan } from '@tidemark/sql';
import { type CheckName, type Finding, type HllError, MAX_EXAMPLES, type VerifyOptions } from './report.ts';

export const ACTUAL = '__actual';
export const EXPECTED = '__expected';
export const EXACT = '__exact';

/** Two values in one register make a small count low by one, which is a large share of it. */
const ALLOWED_ABSOLUTE_ERROR = 2;
/** Sums of doubles depend on the order of addition. */
const DOUBLE_TOLERANCE = 1e-9;

/** A finding with a few examples, if the query, which gives one text for each fault, has any rows. */
export async function findingFrom(
  connection: DuckConnection,
  check: CheckName,
  sql: string,
  describe: (count: number) => string,
): Promise<Finding[]> {
  const rows = await connection.rows(`SELECT count(*) OVER (), #1 FROM (${sql}) LIMIT ${MAX_EXAMPLES}`);
  if (rows.length === 0) return [];
  return [
    {
      check,
      message: describe(Number(rows[0][0])),
      examples: rows.map(([, example]) => printable(String(example)).slice(0, 300)),
    },
  ];
}

export class TableChecks {
  private readonly all: number[];
  /** The columns that identify a row, if any do. */
  private readonly keys?: number[];

  constructor(
    private readonly query: QueryPlan,
    /** The stream whose events it reads, if it reads them as they are. */
    private readonly stream: StreamPlan | undefined,
    private readonly connection: DuckConnection,
  ) {
    const { output, keyColumns, window, windowColumn } = query;
    this.all = output.map((_, column) => column);
    if (keyColumns && !window) this.keys = keyColumns;
    if (keyColumns && windowColumn !== undefined) this.keys = [windowColumn, ...keyColumns];
  }

  /** The output columns that are plain estimates of distinct counts, in a table whose rows can be matched. */
  get estimateColumns(): number[] {
    return this.keys ? this.all.filter((column) => this.findAggregateKind(column) === 'approx_count_distinct') : [];
  }

  async nulls(): Promise<Finding[]> {
    const findings: Finding[] = [];
    for (const column of this.all.filter((index) => this.isRequired(index))) {
      const sql = `SELECT ${this.rowText('a', this.all)} FROM ${ACTUAL} a WHERE c${column} IS NULL`;
      findings.push(
        ...(await findingFrom(
          this.connection,
          'required-null',
          sql,
          (count) => `${this.query.output[column].name} is NULL in ${counted(count, 'row')}`,
        )),
      );
    }
    return findings;
  }

  async duplicates(): Promise<Finding[]> {
    if (!this.keys) return [];
    const groups = this.keys.map((column) => `c${column}`).join(', ') || '()';
    const sql = `SELECT ${this.rowText('a', this.keys)} || ' (' || count(*) || ' rows)' FROM ${ACTUAL} a GROUP BY ${groups} HAVING count(*) > 1 ORDER BY 1`;
    return findingFrom(
      this.connection,
      'duplicate-key',
      sql,
      (count) => `${counted(count, 'key')} with more than one row`,
    );
  }

  async missingWindows({ recentMs, nowMs }: VerifyOptions): Promise<Finding[]> {
    const { windowColumn, window, origins } = this.query;
    if (windowColumn === undefined || !window) return [];
    const sql = `SELECT ${this.rowText('e', [windowColumn])} FROM (SELECT c${windowColumn} FROM ${EXPECTED} EXCEPT SELECT c${windowColumn} FROM ${ACTUAL}) e ORDER BY 1 DESC`;
    const findings = await findingFrom(
      this.connection,
      'missing-window',
      sql,
      (count) => `${counted(count, 'window')} with no rows, the most recent first`,
    );
    if (recentMs === undefined) return findings;
    const [[latest]] = await this.connection.rows(`SELECT epoch_us(max(c${windowColumn})) FROM ${ACTUAL}`);
    const isStart = origins[windowColumn].from === 'window_start';
    const endMicros = latest === null ? undefined : isStart ? windowEndOf(window, Number(latest)) : Number(latest);
    if (endMicros !== undefined && endMicros >= (nowMs - recentMs) * MICROS_PER_MS) return findings;
    const examples = endMicros === undefined ? [] : [`the last ended at ${formatInstant(endMicros)}`];
    return [
      ...findings,
      { check: 'missing-window', message: `no window ended in the last ${formatDuration(recentMs)}`, examples },
    ];
  }

  /** Rows that are missing, unexpected or different. Rows without keys are matched by their values. */
  mismatches(): Promise<Finding[]> {
    const isDouble = (column: number): boolean => this.query.output[column].type.kind === 'double';
    const matched = this.keys ?? this.all.filter((column) => !isDouble(column));
    const compared = this.all.filter((column) => !matched.includes(column));
    const list = (columns: number[]): string => columns.map((column) => `c${column}`).join(', ') || 'NULL';
    const numbered = (table: string): string =>
      `(SELECT *, row_number() OVER (PARTITION BY ${list(matched)} ORDER BY ${list(compared)}) AS copy FROM ${table})`;
    const differs = (c: number): string => {
      const isClose = `isfinite(e.c${c}) AND abs(a.c${c} - e.c${c}) <= ${DOUBLE_TOLERANCE} * greatest(1, abs(e.c${c}))`;
      return `(a.c${c} IS DISTINCT FROM e.c${c}${isDouble(c) ? ` AND NOT coalesce(${isClose}, false)` : ''})`;
    };
    const sql = `SELECT CASE WHEN a.copy IS NULL THEN 'missing: ' || ${this.rowText('e', this.all)}
        WHEN e.copy IS NULL THEN 'unexpected: ' || ${this.rowText('a', this.all)}
        ELSE ${this.rowText('a', this.all)} || ', but the archive gives ' || ${this.rowText('e', compared)} END
      FROM ${numbered(ACTUAL)} a FULL JOIN ${numbered(EXPECTED)} e ON ${['a.copy = e.copy', ...this.sameKeys(matched)].join(' AND ')}
      WHERE ${['a.copy IS NULL', 'e.copy IS NULL', ...compared.map(differs)].join(' OR ')} ORDER BY 1`;
    return findingFrom(
      this.connection,
      'count-mismatch',
      sql,
      (count) => `${counted(count, 'row')} not as the archive gives`,
    );
  }

  async hllErrors({ maxError }: VerifyOptions): Promise<{ errors: HllError[]; findings: Finding[] }> {
    const { windowColumn, output } = this.query;
    const errors: HllError[] = [];
    const findings: Finding[] = [];
    for (const c of this.estimateColumns) {
      const joined = `FROM ${ACTUAL} a JOIN ${EXACT} e ON ${[`a.c${c} IS NOT NULL`, ...this.sameKeys(this.keys ?? [])].join(' AND ')}`;
      const error = `(a.c${c} - e.c${c}) / greatest(e.c${c}, 1)`;
      const window = windowColumn === undefined ? 'NULL' : `epoch_us(a.c${windowColumn})`;
      const worst = await this.connection.rows(
        `SELECT ${window} AS w, a.c${c}, e.c${c}, ${error} ${joined} QUALIFY row_number() OVER (PARTITION BY w ORDER BY abs(${error}) DESC, e.c${c} DESC) = 1 ORDER BY w`,
      );
      const column = output[c].name;
      for (const [start, estimate, exact, share] of worst) {
        errors.push({
          column,
          window: start === null ? null : formatInstant(Number(start)),
          estimate: Number(estimate),
          exact: Number(exact),
          error: Number(share),
        });
      }
      const beyond = `SELECT ${this.rowText('a', [...(this.keys ?? []), c])} || ', exactly ' || e.c${c} ${joined}
        WHERE abs(a.c${c} - e.c${c}) > greatest(${ALLOWED_ABSOLUTE_ERROR}, ${maxError} * e.c${c}) ORDER BY 1`;
      const describe = (count: number): string =>
        `${column} is off by more than ${Number((maxError * 100).toPrecision(6))}% in ${counted(count, 'row')}`;
      findings.push(...(await findingFrom(this.connection, 'hll-error', beyond, describe)));
    }
    return { errors, findings };
  }

  private sameKeys(columns: readonly number[]): string[] {
    return columns.map((column) => `a.c${column} IS NOT DISTINCT FROM e.c${column}`);
  }

  private rowText(table: string, columns: readonly number[]): string {
    const cells = columns.map(
      (c) => `${quoteText(`${this.query.output[c].name}=`)} || coalesce(left(${table}.c${c}::VARCHAR, 60), 'NULL')`,
    );
    return cells.length > 0 ? `concat_ws(', ', ${cells.join(', ')})` : "'the total'";
  }

  private findAggregateKind(column: number): string | undefined {
    const origin = this.query.origins[column];
    return origin.from === 'aggregate' ? this.query.grouping?.aggregates.at(origin.index)?.kind : undefined;
  }

  /** Windows and counts are never NULL, nor is a column that passes on a required one. */
  private isRequired(column: number): boolean {
    const { origins, values, grouping } = this.query;
    const origin = origins[column];
    if (!('index' in origin)) return origin.from !== 'expression';
    if (origin.from === 'aggregate') return /count/.test(this.findAggregateKind(column) ?? '');
    const { evaluation, reads } =
      values[origin.from === 'key' && grouping ? grouping.keys[origin.index] : origin.index];
    const { window, columnCount } = this.query;
    if (evaluation.by !== 'column') return false;
    if (reads[0] >= columnCount) return window !== undefined && reads[0] < columnCount + 2;
    const schema = this.stream?.schema;
    return reads[0] === schema?.timeColumn || schema?.columns[reads[0]]?.required === true;
  }
}
