// Puts into words what holds a window, a join or an OVER back.

import { formatDuration, formatInstant, formatSize, MICROS_PER_MS } from '@tidemark/common';
import { measureLag } from '@tidemark/engine';
import { SPLITS } from '@tidemark/ingest';
import type { OperatorPlan, PipelinePlan, StreamPlan } from '@tidemark/sql';
import { isKeyed } from '@tidemark/sql';
import { toMicros } from '../iso-time.ts';
import { labelOperator } from '../operator-label.ts';
import type { Obstacle } from './graph-watermarks.ts';
import type { PartitionStatus } from './partition-status.ts';
import type { SplitStatus, StreamState } from './stream-state.ts';

const NO_SEALER = 'no sealer is running. Start one.';
const NO_READER = 'no gateway is reading the source. Start one, or see its log.';

/** Who is at work on the pipeline. */
export interface Services {
  isPaused: boolean;
  hasSealer: boolean;
  hasReader: boolean;
  partitions: readonly PartitionStatus[];
}

export interface Hold {
  cause: Obstacle['cause'];
  /** The ids of the operators from the input that holds it back, up to the obstacle. */
  path: string[];
  stream: string | null;
  split: string | null;
  partition: number | null;
  /** A clause, which follows "because". */
  reason: string;
}

function lacksReader({ config: { source } }: StreamPlan, { hasReader }: Services): boolean {
  return source.type !== 'http' && source.type !== 'stdin' && !hasReader;
}

function listActive({ splits }: StreamState): SplitStatus[] {
  return splits.filter(({ state }) => state === 'active').sort((a, b) => toMicros(a.watermark) - toMicros(b.watermark));
}

function explainSilence({ name, config }: StreamPlan, services: Services, isUnread: boolean): string {
  const silent = `stream "${name}" has had no event at all`;
  const timeoutMs = config.time?.idleTimeoutMs;
  if (isUnread) return `${silent}, and ${NO_READER}`;
  if (timeoutMs === undefined) return `${silent}. Check its source, or set its \`idle_timeout\` to go on without it.`;
  if (!services.hasSealer) return `${silent}, and ${NO_SEALER}`;
  return `${silent}. After ${formatDuration(timeoutMs)} without input it counts as idle.`;
}

function explainStream(stream: StreamState, neededMicros: number, isAlone: boolean, services: Services): string {
  const { name, config } = stream.plan;
  const { time } = config;
  const needed = formatInstant((Math.ceil(neededMicros / MICROS_PER_MS) + (time?.delayMs ?? 0)) * MICROS_PER_MS);
  const within = isAlone ? '' : ` of stream "${name}"`;
  const [slowest, ...others] = listActive(stream);
  const isUnread = slowest?.split !== SPLITS.http && lacksReader(stream.plan, services);
  if (!slowest && stream.latestMicros === undefined) return explainSilence(stream.plan, services, isUnread);
  // It is the sealer that moves the watermark past idle splits, and with the clock.
  const waitsForSealer = slowest ? toMicros(slowest.watermark) >= neededMicros : time?.advanceWhenIdle;
  if (waitsForSealer && !services.hasSealer) return NO_SEALER;
  if (isUnread) return isAlone ? NO_READER : `stream "${name}" is behind, and ${NO_READER}`;
  if (!slowest)
    return time?.advanceWhenIdle
      ? `every split${within} is idle, so it closes when the clock reaches ${needed}.`
      : `every split${within} is idle. It needs an event at or after ${needed}, or \`advance_when_idle\`.`;
  const split = `split "${slowest.split}"${within}`;
  if (slowest.in_batch) return `${split} is in the middle of a batch, and its watermark moves when that ends.`;
  if (slowest.max_event_time === null) return `${split} has input waiting, and has yet to bring an event.`;
  const setting = others.length > 0 || !isAlone ? 'idle_timeout' : 'advance_when_idle';
  const remedy =
    time?.idleTimeoutMs === undefined
      ? `If it has gone quiet, set \`${setting}\`.`
      : `After ${formatDuration(time.idleTimeoutMs)} without input it counts as idle.`;
  return `${split} has come only to ${slowest.max_event_time}, and must bring an event at or after ${needed}. ${remedy}`;
}

function explainSealer(operator: OperatorPlan, verb: string, { hasSealer }: Services): string {
  if (!hasSealer) return NO_SEALER;
  const triggerMs = operator.type === 'aggregate' ? operator.select.config.triggerMs : 0;
  return triggerMs
    ? `the sealer is due to ${verb} at the query's next trigger, within ${formatDuration(triggerMs)}.`
    : `the sealer has yet to ${verb}. If that lasts, see its log.`;
}

function explainObstacle(plan: PipelinePlan, waiting: OperatorPlan, obstacle: Obstacle, services: Services): string {
  if (obstacle.cause === 'stream')
    return explainStream(obstacle.stream, obstacle.neededMicros, plan.streams.length === 1, services);
  if (obstacle.cause === 'partition') {
    const owner = services.partitions[obstacle.partition].owner ?? 'no worker';
    return `partition ${obstacle.partition}, on ${owner}, has yet to work off its backlog up to the marker.`;
  }
  if (obstacle.cause === 'sealer') return explainSealer(waiting, 'emit it', services);
  const producer = obstacle.path[obstacle.path.length - 1];
  return explainSealer(producer, `pass on the rows of "${producer.id}"`, services);
}

/** Names the operators on the way that hold rows themselves. */
function explainPath(path: readonly OperatorPlan[]): string {
  const names = path
    .filter((operator) => isKeyed(operator) || operator.type === 'aggregate')
    .map((operator) => {
      const lagMs = Math.ceil(measureLag(operator) / MICROS_PER_MS);
      return `the ${labelOperator(operator)} "${operator.id}"${lagMs > 0 ? `, which adds ${formatDuration(lagMs)}` : ''}`;
    });
  return names.length > 0 ? `it waits for ${names.join(', and that for ')}, and ` : '';
}

export function describeHold(plan: PipelinePlan, waiting: OperatorPlan, obstacle: Obstacle, services: Services): Hold {
  const stream = obstacle.cause === 'stream' ? obstacle.stream : undefined;
  return {
    cause: obstacle.cause,
    path: obstacle.path.map(({ id }) => id),
    stream: stream?.plan.name ?? null,
    split: (stream && listActive(stream)[0]?.split) ?? null,
    partition: obstacle.cause === 'partition' ? obstacle.partition : null,
    reason: explainPath(obstacle.path) + explainObstacle(plan, waiting, obstacle, services),
  };
}

/** `first` is the operator that matters most among those that wait. `endMicros` is the end of its oldest open window. */
export function explainPipeline(
  plan: PipelinePlan,
  services: Services,
  first?: { operator: OperatorPlan; hold: Hold; endMicros?: number },
): string {
  if (services.isPaused) return 'The pipeline is paused.';
  const unowned = services.partitions.find(({ owner, lag_entries: lag }) => lag > 0 && owner === null);
  if (unowned)
    return `Partition ${unowned.partition} has a backlog of ${formatSize(unowned.lag_bytes)} and no worker. Start one.`;
  if (!first) {
    const isUnread = plan.streams.some((stream) => lacksReader(stream, services));
    return isUnread ? `No window is open, and ${NO_READER}` : 'No window is open.';
  }
  const { operator, hold, endMicros } = first;
  return endMicros === undefined
    ? `The ${labelOperator(operator)} "${operator.id}" has yet to give all its rows because ${hold.reason}`
    : `The window of "${operator.id}" that ends at ${formatInstant(endMicros)} is open because ${hold.reason}`;
}
