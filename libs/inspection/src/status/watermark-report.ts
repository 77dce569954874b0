import { isPaused } from '@tidemark/catalog';
import { sumCounters } from '@tidemark/engine';
import { findLeastWatermark } from '@tidemark/ingest';
import type { PipelinePlan } from '@tidemark/sql';
import { LEASES, type Store } from '@tidemark/store';
import { toIso } from '../iso-time.ts';
import { describeHold, explainPipeline, type Hold, type Services } from './explanation.ts';
import { GraphWatermarks } from './graph-watermarks.ts';
import { describeOperator, type OperatorState, type OperatorStatus, readOperatorState } from './operator-state.ts';
import { type PartitionStatus, readPartitions } from './partition-status.ts';
import { describeStream, readStreamState, type SplitStatus, type StreamStatus } from './stream-state.ts';
import { describeBounds, type WindowBounds } from './window-strips.ts';

export interface OpenWindows {
  /** The aggregate's id, which is its query's name if it is the query's last operator. */
  query: string;
  count: number;
  oldest: WindowBounds | null;
}

export interface WatermarkReport {
  /** The least of the streams'. */
  watermark: string | null;
  /** What holds results back, in words. */
  explanation: string;
  /** The operator whose wait matters most. */
  waiting_operator: string | null;
  streams: StreamStatus[];
  splits: SplitStatus[];
  partitions: PartitionStatus[];
  /** Each comes after its inputs. */
  operators: OperatorStatus[];
  open_windows: OpenWindows[];
}

/** A window that the streams have passed comes first, since that may be a fault. Then comes whatever is furthest behind. */
function chooseFirst(waiting: readonly OperatorState[], graph: GraphWatermarks): OperatorState | undefined {
  const isOverdue = ({ windows, obstacle }: OperatorState): number =>
    Number(windows !== undefined && obstacle?.cause !== 'stream');
  const endMicros = ({ windows }: OperatorState): number => windows?.oldest?.endMicros ?? Number.POSITIVE_INFINITY;
  return waiting.toSorted(
    (a, b) =>
      isOverdue(b) - isOverdue(a) ||
      graph.readDue(a.operator) - graph.readDue(b.operator) ||
      endMicros(a) - endMicros(b) ||
      0,
  )[0];
}

/** With `isSnapshot` the store is a copy, whose leases say nothing of who is at work. */
export async function readWatermarkReport(
  plan: PipelinePlan,
  store: Store,
  nowMs: number,
  isSnapshot = false,
): Promise<WatermarkReport> {
  const progress = await store.progress();
  const isHeld = async (lease: string): Promise<boolean> => isSnapshot || (await store.holder(lease)) !== undefined;
  const [highWater, partitions, paused, hasSealer, hasReader] = await Promise.all([
    store.record({}),
    readPartitions(plan, store, progress),
    isPaused(store),
    isHeld(LEASES.sealer),
    isHeld(LEASES.source),
  ]);
  const services: Services = { isPaused: paused, hasSealer, hasReader, partitions };
  const streams = plan.streams.map((stream) => readStreamState(stream, highWater, nowMs));
  const graph = new GraphWatermarks(plan, streams, progress);
  const states = await Promise.all(
    plan.operators.map((operator) => readOperatorState(operator, store, progress, graph)),
  );
  const holds = new Map<OperatorState, Hold>();
  for (const state of states)
    if (state.obstacle) holds.set(state, describeHold(plan, state.operator, state.obstacle, services));

  const first = chooseFirst([...holds.keys()], graph);
  const hold = first && holds.get(first);
  const counters = sumCounters(progress.map((partition) => partition.counters));
  return {
    explanation: explainPipeline(
      plan,
      services,
      hold && { operator: first.operator, hold, endMicros: first.windows?.oldest?.endMicros },
    ),
    waiting_operator: first?.operator.id ?? null,
    watermark: toIso(findLeastWatermark(plan, highWater)),
    streams: streams.map((stream) => describeStream(stream, counters)),
    splits: streams.flatMap(({ splits }) => splits),
    partitions,
    operators: states.map((state) => describeOperator(plan, state, graph, holds.get(state))),
    open_windows: states.flatMap(({ operator, windows }) =>
      windows
        ? [{ query: operator.id, count: windows.count, oldest: windows.oldest ? describeBounds(windows.oldest) : null }]
        : [],
    ),
  };
}
