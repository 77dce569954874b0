import { type PartitionProgress, sealingWindowOf } from '@tidemark/engine';
import type { OperatorPlan, PipelinePlan } from '@tidemark/sql';
import { isKeyed } from '@tidemark/sql';
import type { PaneStore } from '@tidemark/store';
import { toIso } from '../iso-time.ts';
import { type OpenSummary, readOpenWindows } from '../open-windows.ts';
import { labelOperator, listShownInputs, nameOperator } from '../operator-label.ts';
import type { Hold } from './explanation.ts';
import type { GraphWatermarks, Obstacle } from './graph-watermarks.ts';

export interface OperatorStatus {
  id: string;
  type: OperatorPlan['type'];
  /** A stream's own name, or else the id. */
  name: string;
  label: string;
  query: string | null;
  inputs: string[];
  /** How many it has taken. */
  rows: number;
  /** Null for one that holds no state. */
  state_bytes: number | null;
  watermark: string | null;
  /** What the watermark would be if every marker were sent, and all work were done. */
  due_watermark: string | null;
  /** Null unless it is a window, a join or an OVER that waits. */
  held_by: Hold | null;
}

export interface OperatorState {
  operator: OperatorPlan;
  rows: number;
  stateBytes: number | null;
  /** Of an aggregate whose windows are sealed. */
  windows?: OpenSummary;
  obstacle?: Obstacle;
}

/** A join or OVER does not report which rows it holds, so it is taken to wait until the latest events are behind it. */
function traceKeyed(operator: OperatorPlan, graph: GraphWatermarks): Obstacle | undefined {
  const [flushing, committed, due] = [
    graph.findFlushing(operator),
    graph.readCommitted(operator),
    graph.readDue(operator),
  ];
  if (committed >= flushing) return undefined;
  return graph.trace(operator, committed < due ? Math.min(due, flushing) : flushing);
}

export async function readOperatorState(
  operator: OperatorPlan,
  store: PaneStore,
  partitions: readonly PartitionProgress[],
  graph: GraphWatermarks,
): Promise<OperatorState> {
  const total = (field: 'rows' | 'stateBytes'): number =>
    partitions.reduce((sum, { operators }) => sum + (operators?.[operator.id]?.[field] ?? 0), 0);
  const rows = total('rows');
  if (operator.type !== 'aggregate') {
    const hasState = isKeyed(operator) || operator.type === 'dedupe' || operator.type === 'blocklist';
    const obstacle = isKeyed(operator) && rows > 0 ? traceKeyed(operator, graph) : undefined;
    return { operator, rows, stateBytes: hasState ? total('stateBytes') : null, obstacle };
  }
  const [stateBytes, windows] = await Promise.all([
    store.measurePanes(operator.select),
    sealingWindowOf(operator.select) && readOpenWindows(store, operator.select),
  ]);
  const obstacle = windows?.oldest && graph.trace(operator, windows.oldest.endMicros);
  return { operator, rows, stateBytes, windows, obstacle };
}

export function describeOperator(
  plan: PipelinePlan,
  { operator, rows, stateBytes }: OperatorState,
  graph: GraphWatermarks,
  hold: Hold | undefined,
): OperatorStatus {
  const { id, type, query = null } = operator;
  return {
    id,
    type,
    name: nameOperator(operator),
    label: labelOperator(operator),
    query,
    inputs: listShownInputs(plan.operators, operator).map((input) => input.id),
    rows,
    state_bytes: stateBytes,
    watermark: toIso(type === 'stream' ? graph.readDue(operator) : graph.readCommitted(operator)),
    due_watermark: toIso(graph.readDue(operator)),
    held_by: hold ?? null,
  };
}
