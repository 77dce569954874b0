import type { Column, ColumnType, EventSchema } from '@tidemark/formats';
import type { OutputMode, Pipeline, QueryConfig } from '@tidemark/pipeline';
import type { Kernel } from '../compile/kernel.ts';

export interface PipelinePlan {
  pipeline: Pipeline;
  schema: EventSchema;
  /** The columns of `events`. */
  columns: Column[];
  queries: QueryPlan[];
}

export interface WindowPlan {
  type: 'tumble';
  sizeMicros: number;
}

/** A scalar expression over one event. */
export interface RowExpression {
  sql: string;
  type: ColumnType;
  /** The indexes, in the query's `inputs`, of the columns it reads. */
  reads: number[];
  evaluation: { by: 'column' } | { by: 'kernel'; kernel: Kernel } | { by: 'duckdb'; reason: string };
}

export type AggregateKind =
  | 'count'
  | 'count_distinct'
  | 'sum'
  | 'avg'
  | 'min'
  | 'max'
  | 'arg_min'
  | 'arg_max'
  | 'stddev_samp'
  | 'stddev_pop'
  | 'var_samp'
  | 'var_pop'
  | 'approx_count_distinct'
  | 'hll_sketch';

/** Every aggregate ignores rows with a NULL argument, so a FILTER is folded into the arguments. */
export interface AggregatePlan {
  kind: AggregateKind;
  sql: string;
  /** Indexes into the query's `values`. */
  args: number[];
  type: ColumnType;
}

/** Where an output column comes from, if it is passed through unchanged. */
export type Origin =
  { from: 'window_start' | 'window_end' | 'expression' } | { from: 'key' | 'aggregate' | 'value'; index: number };

/** All that follows aggregation. */
export interface FinishPlan {
  /** Reads the table GROUPS_TABLE. Undefined when the output only picks its columns. */
  sql?: string;
  /** The columns of that table: the window's start and end if there is one, the keys, and the aggregates. */
  columns: Column[];
  /** Each output row depends on one group alone, and there is at most one for a group. */
  isRowWise: boolean;
  /** The SQL must see one window at a time. */
  isolatesWindows: boolean;
  /** Given for a plain Top-N, in which a group's place depends only on these aggregates and its keys. */
  ranking?: { aggregate: number; isDescending: boolean }[];
  /** The leading terms of the outermost ORDER BY that are output columns. */
  order: { column: number; isDescending: boolean }[];
}

export interface GroupingPlan {
  /** Indexes into the query's `values`. The window is not among them. */
  keys: number[];
  aggregates: AggregatePlan[];
  finish: FinishPlan;
}

/** The query as one batch query over the table REFERENCE_TABLE, in which SKETCH_FUNCTIONS stand for sketches. */
export interface ReferencePlan {
  sql: string;
  /** With exact counts in place of estimates. */
  exactSql: string;
}

export interface QueryPlan {
  name: string;
  config: QueryConfig;
  mode: OutputMode;
  window?: WindowPlan;
  /** The columns of `events`, then the window's start and end if there is one. */
  inputs: Column[];
  /** Applied in order, each to the events that passed the one before. */
  filters: RowExpression[];
  values: RowExpression[];
  /** Undefined for a query with no state, whose output is picked from `values`. */
  grouping?: GroupingPlan;
  output: Column[];
  origins: Origin[];
  /** The output column of each grouping key, when together with the window they identify a row. */
  keyColumns?: number[];
  /** The output column that identifies the window. */
  windowColumn?: number;
  reference: ReferencePlan;
}

export const ROWS_TABLE = '__rows';
export const GROUPS_TABLE = '__groups';
export const REFERENCE_TABLE = '__reference';
/** Scalar functions of a list of distinct strings, which the reader of a reference query provides. */
export const SKETCH_FUNCTIONS = { approx_count_distinct: '__hll_count', hll_sketch: '__hll_sketch' } as const;
