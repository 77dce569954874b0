// The table in which one operator's rows are handed to the next. Its columns are c0, c1 and so on, and then those of ROW.

import type { EventCounts } from '@tidemark/catalog';
import type { Column } from '@tidemark/formats';
import { quoteName } from '@tidemark/sql';

/** What is known of a row besides its columns. */
export const ROW = {
  /** In microseconds. NULL if its stream has no event time. */
  time: '__row_time',
  /** Which event it comes from. These are NULL in a row that an aggregate, a join or OVER has made. */
  stream: '__row_stream',
  position: '__row_position',
  arrival: '__row_arrival',
  /** What it is judged by: the watermark that it met, and whether under `late: event`. NULL if it cannot be late. */
  watermark: '__row_watermark',
  isStrict: '__row_is_strict',
} as const;

export type RowFacts = Partial<Record<keyof typeof ROW, string>>;

export interface Rows {
  table: string;
  /** Some were made by an aggregate, a join or OVER. */
  hasMadeRows: boolean;
  /** Why a sound run might have other rows than these, as a clause. */
  doubt?: string;
}

/** The archive cannot say what a query should hold. The message is the reason, as a clause. */
export class NotComparable extends Error {}

const FACT_TYPES = {
  time: 'BIGINT',
  stream: 'VARCHAR',
  position: 'BIGINT',
  arrival: 'BIGINT',
  watermark: 'BIGINT',
  isStrict: 'BOOLEAN',
} as const;
const FACTS = Object.keys(ROW) as (keyof typeof ROW)[];

/** The select list of such a table, from SQL for each value and each fact that is not NULL. */
export function listRow(columns: readonly Column[], values: readonly string[], facts: RowFacts): string {
  return [
    ...values.map((value, index) => `CAST(${value} AS ${columns[index].type.sql}) AS c${index}`),
    ...FACTS.map((fact) => `CAST(${facts[fact] ?? 'NULL'} AS ${FACT_TYPES[fact]}) AS ${ROW[fact]}`),
  ].join(', ');
}

/** The facts of a row that a table or a struct holds. */
export function readFacts(holder: string): RowFacts {
  return Object.fromEntries(FACTS.map((fact) => [fact, `${holder}.${ROW[fact]}`]));
}

export function listPlaces(columns: readonly Column[], prefix = 'c'): string[] {
  return columns.map((_, index) => `${prefix}${index}`);
}

/** A select list that gives columns the names by which a plan's SQL reads them. */
export function listNamed(columns: readonly Column[]): string[] {
  return columns.map(({ name }, index) => `c${index} AS ${quoteName(name)}`);
}

/** A condition on a position: the event came at or after that moment. Partitions take turns at numbering. */
export function cameSince(counts: EventCounts, position = '_position'): string {
  return `${position} // ${counts.length} >= [${counts.join(', ')}][${position} % ${counts.length} + 1]`;
}

export function isBefore(time: string, micros: number | null): string {
  return micros === null || !Number.isFinite(micros) ? 'false' : `${time} < ${micros}`;
}
