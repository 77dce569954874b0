// A chain of SELECTs, with or without an aggregation, as DuckDB answers it over all of its input at once.

import { breaksTiesByArrival } from '@tidemark/engine';
import type { AggregateOperatorPlan, DuckConnection, QueryPlan, SelectPlan } from '@tidemark/sql';
import { needsArrivalOrder, quoteName, REFERENCE_TABLE, TRACE_COLUMN } from '@tidemark/sql';
import { listNamed, listPlaces, listRow, ROW, readFacts } from './rows.ts';
import { assignWindows, writeIsLate } from './windows.ts';

export const COUNTED = '__counted';

export interface Counting {
  /** SQL for the rows of its input that the operator was given, and on which it did not fail. */
  given: string;
  /** A condition on `window_start` and `window_end` for the windows that are wanted. */
  wanted: string;
  /** DuckDB might otherwise evaluate an expression on a row that was left out for failing. */
  hasFailures: boolean;
}

/** Defines COUNTED: the rows that were not late, under their names, once for each of their windows. */
export async function defineCounted(
  connection: DuckConnection,
  operator: SelectPlan | AggregateOperatorPlan,
  { given, wanted, hasFailures }: Counting,
): Promise<void> {
  const { select, inputs } = operator;
  const { length } = inputs[0].columns;
  const times = select.inputs.slice(length, select.columnCount);
  const named = [
    ...listNamed(select.inputs.slice(0, length)),
    ...times.map(({ name }) => `make_timestamp(${ROW.time}) AS ${quoteName(name)}`),
    ...Object.values(ROW),
  ];
  const windowed = await assignWindows(connection, select, `SELECT ${named.join(', ')} FROM (${given})`);
  const isLate =
    operator.type === 'select' && operator.dropsLate && !select.window
      ? `coalesce(${ROW.time} <= ${ROW.watermark}, false)`
      : writeIsLate(select, 'epoch_us(window_end)');
  const sql = `SELECT * FROM (${windowed}) WHERE NOT ${isLate} AND (${wanted})`;

  // Order counts in clamped_sum, and among equals in arg_min and arg_max. One thread takes a table in its order.
  const needsOrder = breaksTiesByArrival(select) || needsArrivalOrder(select);
  if (needsOrder) await connection.run('SET threads = 1');
  const isStored = needsOrder || hasFailures;
  const order = [...(breaksTiesByArrival(select) ? [ROW.arrival] : []), ROW.position, ROW.time];
  if (isStored)
    await connection.run(`CREATE OR REPLACE TEMP TABLE __stored AS ${sql} ORDER BY coalesce(${order.join(', ')})`);
  await connection.run(`CREATE OR REPLACE TEMP VIEW ${COUNTED} AS ${isStored ? 'SELECT * FROM __stored' : sql}`);
}

/** Runs `sql` over each window of COUNTED alone. Its rows come first, and then `__end`. */
function writeForEachWindow(sql: string): string {
  return `SELECT __result.*, __end FROM (SELECT DISTINCT window_end AS __end FROM ${COUNTED}) AS __windows,
    LATERAL (WITH ${REFERENCE_TABLE} AS (SELECT * FROM ${COUNTED} WHERE window_end = __windows.__end) ${sql}) AS __result`;
}

/** An aggregate's result over COUNTED. `sql` is one of its reference queries. */
export function writeResult({ grouping }: QueryPlan, sql: string): string {
  return grouping?.finish.isolatesWindows
    ? `SELECT * EXCLUDE (__end) FROM (${writeForEachWindow(sql)})`
    : `WITH ${REFERENCE_TABLE} AS (SELECT * FROM ${COUNTED}) ${sql}`;
}

/** The rows that a windowed aggregate over COUNTED hands on. Each has its window's last moment as its time. */
export function writeSealedRows({ select, columns }: AggregateOperatorPlan): string {
  const { origins, window, reference, grouping } = select;
  const places = listPlaces(columns);
  const read = (from: string, end: string): string =>
    `SELECT ${listRow(columns, places, { time: `epoch_us(${end}) - 1` })} FROM ${from}`;
  const [start, end] = ['window_start', 'window_end'].map((edge) => origins.findIndex(({ from }) => from === edge));
  if (grouping.finish.isolatesWindows || (end < 0 && (start < 0 || window?.type === 'session')))
    return read(`(${writeForEachWindow(reference.sql)}) AS __rows(${places.join(', ')})`, '__end');
  const result = `(${writeResult(select, reference.sql)}) AS __rows(${places.join(', ')})`;
  if (end >= 0) return read(result, `c${end}`);
  const windows = `SELECT DISTINCT window_start, window_end FROM ${COUNTED}`;
  return read(`${result} JOIN (${windows}) ON c${start} = window_start`, 'window_end');
}

/** The rows of a SELECT with no state over COUNTED. One that is put in a window takes its time, and is not judged again. */
export function writeSelectedRows({ select, columns }: SelectPlan): string {
  const facts = Object.values(ROW).map((name) => {
    if (select.window && name === ROW.time) return `${name} := epoch_us(window_end) - 1`;
    return `${name} := ${select.window && name === ROW.watermark ? 'NULL::BIGINT' : name}`;
  });
  const places = listPlaces(columns);
  return `WITH ${REFERENCE_TABLE} AS (SELECT *, struct_pack(${facts.join(', ')}) AS ${TRACE_COLUMN} FROM ${COUNTED})
    SELECT ${listRow(columns, places, readFacts(TRACE_COLUMN))}
    FROM (${select.reference.tracedSql}) AS __rows(${places.join(', ')}, ${TRACE_COLUMN})`;
}
