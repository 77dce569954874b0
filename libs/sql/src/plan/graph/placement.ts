// Where rows must change partitions. A join or OVER needs all the rows of a key in one, and an aggregate's rows come from
// the sealer. All else is chained in the worker that has the rows.

import type { OperatorPlan, PipelinePlan } from '../operators.ts';
import { findConsumers, isJoin, isKeyed } from '../operators.ts';
import type { StreamPlan } from '../types.ts';
import { keepsUnmatchedLeft, keepsUnmatchedRight } from './join-form.ts';

/** An input that its rows reach through the sealer. */
export interface Exchange {
  /** Names it in the log and in a partition's progress. */
  id: string;
  producer: OperatorPlan;
  consumer: OperatorPlan;
  port: number;
  /** The column whose hash picks each row's partition. Without one, all go to the first. */
  keyColumn?: number;
}

/** The input column that an output column is a copy of. */
function traceColumn(operator: OperatorPlan, output: number): number | undefined {
  if (operator.type !== 'select') return operator.type === 'aggregate' || isKeyed(operator) ? undefined : output;
  const { origins, values } = operator.select;
  const origin = origins[output];
  const value = origin.from === 'value' ? values[origin.index] : undefined;
  return value?.evaluation.by === 'column' && value.reads[0] < operator.inputs[0].columns.length
    ? value.reads[0]
    : undefined;
}

/** The input column by which the rows should be dealt out, for the first keyed operator among `operators` that they reach. */
function findWantedKey(operator: OperatorPlan, port: number, operators: readonly OperatorPlan[]): number | undefined {
  if (isKeyed(operator)) return operator.keys[port][0];
  for (const next of findConsumers(operators, operator)) {
    const wanted = findWantedKey(next.consumer, next.port, operators);
    const traced = wanted === undefined ? undefined : traceColumn(operator, wanted);
    if (traced !== undefined) return traced;
  }
  return undefined;
}

export function findPreferredKey(stream: StreamPlan, operators: readonly OperatorPlan[]): string | undefined {
  const source = operators.find((operator) => operator.type === 'stream' && operator.stream.name === stream.name);
  return stream.columns[(source && findWantedKey(source, 0, operators)) ?? -1]?.name;
}

/** The output columns whose hash gives a row's partition, from those of each input. */
function findDealtColumns(operator: OperatorPlan, inputs: readonly number[][]): number[] {
  if (isJoin(operator)) {
    const { kind, outputs } = operator;
    const left = keepsUnmatchedRight(kind) ? [] : inputs[0];
    const right = keepsUnmatchedLeft(kind) ? [] : inputs[1].map((column) => column + operator.inputs[0].columns.length);
    return [...left, ...right].map((column) => outputs.indexOf(column)).filter((output) => output >= 0);
  }
  if (operator.type === 'over') return inputs[0];
  return [...operator.columns.keys()].filter((output) =>
    inputs.every((dealt) => dealt.includes(traceColumn(operator, output) ?? -1)),
  );
}

/** It depends only on what is fixed for the life of the state, and on the queries that the two operators are in. */
export function placeExchanges({ operators, streams }: PipelinePlan, partitionCount: number): Exchange[] {
  const exchanges: Exchange[] = [];
  const dealt = new Map<OperatorPlan, number[]>();
  for (const consumer of operators) {
    const inputs = consumer.inputs.map((producer, port) => {
      const isSealed = producer.type === 'aggregate';
      const own = dealt.get(producer) ?? [];
      if (!isSealed && (partitionCount === 1 || !isKeyed(consumer) || own.includes(consumer.keys[port][0]))) return own;
      const keyColumn = findWantedKey(
        consumer,
        port,
        operators.filter(({ query }) => query === consumer.query),
      );
      exchanges.push({ id: `${consumer.id}<${port}`, producer, consumer, port, keyColumn });
      return keyColumn === undefined ? [] : [keyColumn];
    });
    const partitionBy =
      consumer.type === 'stream' && streams.find(({ name }) => name === consumer.stream.name)?.partitionBy;
    dealt.set(
      consumer,
      consumer.type === 'stream'
        ? [consumer.columns.findIndex(({ name }) => name === partitionBy)].filter((at) => at >= 0)
        : findDealtColumns(consumer, inputs),
    );
  }
  return exchanges;
}

/** The most exchanges that a row passes on its way to a sink. */
export function countStages(plan: PipelinePlan, partitionCount: number): number {
  const exchanges = placeExchanges(plan, partitionCount);
  const depths = new Map<OperatorPlan, number>();
  for (const operator of plan.operators) {
    const isRelayed = (port: number): boolean =>
      exchanges.some((one) => one.consumer === operator && one.port === port);
    depths.set(
      operator,
      Math.max(0, ...operator.inputs.map((input, port) => (depths.get(input) ?? 0) + Number(isRelayed(port)))),
    );
  }
  return Math.max(...depths.values());
}

/** The stream's column that an operator's input column is a copy of, if it has come through nothing that moves rows. */
export function traceToStream(operator: OperatorPlan, input: number): { stream: string; column: string } | undefined {
  const [producer] = operator.inputs;
  if (operator.type === 'stream') return { stream: operator.stream.name, column: operator.columns[input].name };
  const traced =
    operator.inputs.length === 1 && input < producer.columns.length ? traceColumn(producer, input) : undefined;
  return traced === undefined ? undefined : traceToStream(producer, traced);
}
