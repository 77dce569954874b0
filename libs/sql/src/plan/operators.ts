// The graph that a pipeline is planned as. Every operator takes rows and watermarks from its inputs.

import type { Column } from '@tidemark/formats';
import type { Pipeline } from '@tidemark/pipeline';
import { nameForStream } from '@tidemark/pipeline';
import type { GroupingPlan, JoinKind, QueryPlan, RowExpression, StreamPlan, TablePlan } from './types.ts';

export interface PipelinePlan {
  pipeline: Pipeline;
  streams: StreamPlan[];
  tables: TablePlan[];
  /** Each comes after its inputs. */
  operators: OperatorPlan[];
  /** The last operator's plan, for each query that is not a step. */
  queries: QueryPlan[];
  /** For each query, steps too, the streams and the other queries that its result depends on. */
  upstream: ReadonlyMap<string, Upstream>;
}

export interface Upstream {
  streams: string[];
  queries: string[];
}

interface Node {
  /** Names its state, so it stays the same for as long as its query does. */
  id: string;
  /** The query that it is a part of. Undefined for the operators of a stream. */
  query?: string;
  inputs: OperatorPlan[];
  /** Of its output. */
  columns: Column[];
}

/** A stream's events as they arrive, or as they leave its dedupe or its blocklist. */
export interface StreamOperatorPlan extends Node {
  type: 'stream' | 'dedupe' | 'blocklist' | 'archive';
  stream: StreamPlan;
}

export interface SelectPlan extends Node {
  type: 'select';
  select: QueryPlan;
  /** It feeds an operator that works in the order of time, for which an event at or behind the watermark is late. */
  dropsLate: boolean;
}

export interface AggregateOperatorPlan extends Node {
  type: 'aggregate';
  select: QueryPlan & { grouping: GroupingPlan };
  /** Whether its input is events, and not rows that a window, a join or OVER has made. */
  readsEvents: boolean;
}

export interface UnionPlan extends Node {
  type: 'union';
}

/** Gives a query's rows to its sinks. An aggregate's go there from the sealer instead. */
export interface OutputPlan extends Node {
  type: 'output';
  select: QueryPlan;
}

interface KeyedNode extends Node {
  /** For each input, the columns of the key. The first picks the partition. */
  keys: number[][];
  maxStateBytes: number;
}

export type StreamJoinKind = JoinKind | 'right' | 'full';

export interface JoinPlan extends KeyedNode {
  type: 'interval-join' | 'asof-join' | 'unbounded-join';
  kind: StreamJoinKind;
  /** In a match, the right row's time less the left row's lies between these. Either may be infinite. */
  minGapMicros: number;
  maxGapMicros: number;
  /** What else a match must meet, over the left columns and then the right. */
  conditions: RowExpression[];
  /** Which of those columns it gives. */
  outputs: number[];
}

/** What is kept of a key's rows behind the watermark: those within a time of it, and so many before those. */
export interface Retention {
  micros: number;
  rows: number;
}

export interface OverPlan extends KeyedNode {
  type: 'over';
  /** As the user wrote them. */
  functions: string[];
  /** The input's columns that the functions read. */
  operands: number[];
  /** What it adds to its input's columns. */
  results: Column[];
  /** The results that run on from row to row, and are kept with the rows. */
  running: number[];
  /** Over OVER_TABLE: each new row's index there, its results, and with `givesPosition` its place in the order. */
  sql: string;
  /** The columns of that table: a key's number, an index, an age, the operands, and the running results. */
  table: Column[];
  givesPosition: boolean;
  retention: Retention;
  reference: OverReference;
  /** Given if the engine can compute every result itself. `sql` then serves for the rows that it declines. */
  compiled?: CompiledOver;
}

/** Its columns are those of the operator's input. */
export interface CompiledOver {
  /** One for each result. */
  kernels: OverKernel[];
  /** The terms of the ORDER BY after the time. */
  ties: TieBreaker[];
}

export interface TieBreaker {
  column: number;
  isDescending: boolean;
  hasNullsFirst: boolean;
}

export interface OverKernel {
  type: 'count' | 'sum' | 'avg' | 'min' | 'max' | 'first' | 'last';
  operand?: number;
  filter?: number;
  skipsNulls: boolean;
  start: FrameBound;
  end: FrameBound;
  /** Selects the result for an empty frame. */
  defaultSql?: string;
}

/** So far back from the row; the key's first row; the row's peers; or the last earlier row, with its running result. */
export type FrameBound = { unit: 'rows' | 'micros'; count: number } | { unit: 'first' | 'peers' | 'seed' };

/** The functions as one batch query, which `verify` holds the operator to. */
export interface OverReference {
  /** Over OVER_TABLE when every row is new: each row's index there, and its results. */
  sql: string;
  /** The terms of the ORDER BY, over the operands. */
  order: string[];
  /** What decides the results of rows that are equal in those. */
  ties: 'irrelevant' | 'arrival' | 'unsettled';
}

export type OperatorPlan =
  StreamOperatorPlan | SelectPlan | AggregateOperatorPlan | UnionPlan | OutputPlan | JoinPlan | OverPlan;

export const OVER_TABLE = '__over';

/** In OVER_TABLE: a row that is being computed, the last of its key before those, or an earlier one. */
export const AGES = { new: 0, last: 1, earlier: 2 } as const;

export function isKeyed(operator: OperatorPlan): operator is JoinPlan | OverPlan {
  return 'keys' in operator;
}

export function isJoin(operator: OperatorPlan): operator is JoinPlan {
  return 'conditions' in operator;
}

export function findConsumers(
  operators: readonly OperatorPlan[],
  producer: OperatorPlan,
): { consumer: OperatorPlan; port: number }[] {
  return operators.flatMap((consumer) =>
    consumer.inputs.flatMap((input, port) => (input === producer ? [{ consumer, port }] : [])),
  );
}

/** The operator, and all that its rows come from. */
export function listAncestry(operator: OperatorPlan, found = new Set<OperatorPlan>()): Set<OperatorPlan> {
  if (found.has(operator)) return found;
  for (const input of operator.inputs) listAncestry(input, found);
  return found.add(operator);
}

/** Every chain of SELECTs in the graph, with or without an aggregation. */
export function listSelects({ operators }: PipelinePlan): QueryPlan[] {
  return operators.flatMap((operator) =>
    operator.type === 'select' || operator.type === 'aggregate' ? [operator.select] : [],
  );
}

/** Its part before `#` is the name that `--reset` takes. */
export function identifyStreamOperator(type: StreamOperatorPlan['type'], stream: string): string {
  return `${nameForStream(`_${type}`, stream)}#0`;
}
