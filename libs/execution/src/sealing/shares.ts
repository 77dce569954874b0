// How a cluster's sealing is cut into shares, each with a lease of its own. It follows from the plan alone, so that every
// process of a revision cuts it in the same way.

import { hasPanePerWindow, isIncremental } from '@tidemark/engine';
import { isBlocklistName } from '@tidemark/pipeline';
import { type AggregateOperatorPlan, type PipelinePlan, placeExchanges, traceToStream } from '@tidemark/sql';

export interface Share {
  /** That of its lease. */
  name: string;
  aggregates: AggregateOperatorPlan[];
  /** It finishes only this partition's groups, and also collects the partition's outputs. */
  partition?: number;
}

export interface Shares {
  /** For the sealers. */
  ofQueries: Share[];
  /** For the workers. None if they would have nothing to collect but dead letters, which the leader then does. */
  ofPartitions: Share[];
}

/** The key that the stream is dealt out by, if no row of the finish is made from groups that differ in it. */
function findLocalKey({ streams }: PipelinePlan, operator: AggregateOperatorPlan): number | undefined {
  const { name, grouping, values } = operator.select;
  const { isRowWise, partitionKeys, sql = '' } = grouping.finish;
  // A blocklist's query reads decisions and not events. An order holds only among rows that are finished together.
  if (isBlocklistName(name) || (isRowWise && /\bORDER BY\b/i.test(sql))) return undefined;
  return (isRowWise ? [...grouping.keys.keys()] : partitionKeys).find((key) => {
    const { evaluation, reads } = values[grouping.keys[key]];
    const traced = evaluation.by === 'column' ? traceToStream(operator, reads[0]) : undefined;
    return streams.some(({ name, partitionBy }) => name === traced?.stream && partitionBy === traced.column);
  });
}

/** For a changing result that each partition can publish by itself: the output column that gives a row's partition. */
export function findPartitionColumn(
  plan: PipelinePlan,
  operator: AggregateOperatorPlan,
  partitionCount: number,
): number | undefined {
  const { select: query } = operator;
  // A sink's mark has one time up to which all windows are sealed, so a window's rows must be published together.
  if (query.window || query.mode !== 'update' || partitionCount === 1) return undefined;
  if (query.grouping.finish.isRowWise && !isIncremental(query)) return undefined;
  const key = findLocalKey(plan, operator);
  const column = query.origins.findIndex((origin) => origin.from === 'key' && origin.index === key);
  return column < 0 ? undefined : column;
}

/** Whether each worker can finish its part of a sealed window, so that the query's sealer only puts the rows together. */
export function isFinishedInWorkers(plan: PipelinePlan, operator: AggregateOperatorPlan): boolean {
  const { select: query } = operator;
  const { isRowWise, tables } = query.grouping.finish;
  // Workers may see a lookup table at different times, and one window is joined with one version.
  const isPlain = query.mode === 'append' && hasPanePerWindow(query) && isRowWise && tables.length === 0;
  return isPlain && findLocalKey(plan, operator) !== undefined;
}

export function planShares(plan: PipelinePlan, partitionCount: number): Shares {
  const aggregates = plan.operators.filter((operator) => operator.type === 'aggregate');
  const local = aggregates.filter((operator) => findPartitionColumn(plan, operator, partitionCount) !== undefined);
  const hasOutputs =
    plan.operators.some(({ type }) => type === 'output' || type === 'archive') ||
    placeExchanges(plan, partitionCount).some(({ producer }) => producer.type !== 'aggregate');
  return {
    ofQueries: aggregates
      .filter((operator) => !local.includes(operator))
      .map((operator) => ({ name: `seal-${operator.select.name}`, aggregates: [operator] })),
    ofPartitions: Array.from({ length: local.length > 0 || hasOutputs ? partitionCount : 0 }, (_, partition) => ({
      name: `finish-${partition}`,
      aggregates: local,
      partition,
    })),
  };
}
