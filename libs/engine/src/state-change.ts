import type { Frame } from '@tidemark/formats';
import { DEFAULT_STREAM, nameForStream } from '@tidemark/pipeline';
import type { OperatorPlan } from '@tidemark/sql';
import type { Output } from './results.ts';
import type { ChangelogWrite } from './state/changelog.ts';
import type { GroupTable } from './state/group-table.ts';
import type { Block } from './state/spill.ts';

/** Running totals, by the names in COUNTERS. */
export type Counters = Record<string, number>;

export const COUNTERS = {
  events: (stream: string): string => nameForStream('events', stream),
  rejected: (stream: string): string => nameForStream('rejected', stream),
  duplicates: (stream: string): string => nameForStream('duplicates', stream),
  blocked: (stream: string): string => nameForStream('blocked', stream),
  late: (query: string): string => `late:${query}`,
  failed: (query: string): string => `failed:${query}`,
} as const;

/** The total of one of a stream's counters over all streams, even those that have left the pipeline. */
export function totalOverStreams(counters: Counters, counter: (stream: string) => string): number {
  const base = counter(DEFAULT_STREAM);
  return Object.entries(counters).reduce((sum, [name, count]) => sum + (name.split('.')[0] === base ? count : 0), 0);
}

export function sumCounters(all: readonly Counters[]): Counters {
  const sum: Counters = {};
  for (const [name, count] of all.flatMap(Object.entries<number>)) sum[name] = (sum[name] ?? 0) + count;
  return sum;
}

/** How far a partition's state has come. */
export interface PartitionProgress {
  /** The number of log entries applied. */
  offset: number;
  /** The default stream's. */
  watermarkMicros: number | null;
  /** Those of the other streams. */
  streams?: Record<string, number>;
  counters: Counters;
  /** By their ids. The first release kept none. */
  operators?: Record<string, OperatorProgress>;
  /** For each exchange, the watermark that each sender has given it. */
  exchanges?: Record<string, Record<number, number>>;
  /** The sequence of the last relayed result. */
  relayed?: number;
}

export interface OperatorProgress {
  /** The least of its inputs'. */
  watermarkMicros: number | null;
  /** How many it has been given. */
  rows: number;
  stateBytes?: number;
}

export function readStreamWatermark({ watermarkMicros, streams }: PartitionProgress, stream: string): number | null {
  return stream === DEFAULT_STREAM
    ? watermarkMicros
    : streams && Object.hasOwn(streams, stream)
      ? streams[stream]
      : null;
}

export function readOperatorWatermark(progress: PartitionProgress, { id, inputs }: OperatorPlan): number | null {
  // This way it is also known for an operator that has yet to see an entry, and from a worker of the first release.
  if (inputs.length === 1 && 'stream' in inputs[0]) return readStreamWatermark(progress, inputs[0].stream.name);
  return progress.operators?.[id]?.watermarkMicros ?? null;
}

/** The watermark that every partition has committed for an operator. No window that it seals can change any more. */
export function findCommittedWatermark(
  partitions: readonly PartitionProgress[],
  operator: OperatorPlan,
): number | null {
  const lowest = Math.min(
    ...partitions.map((progress) => readOperatorWatermark(progress, operator) ?? Number.NEGATIVE_INFINITY),
  );
  return Number.isFinite(lowest) ? lowest : null;
}

/** Whether a name of stored state is of this query: its own, or that of one of its operators. */
export function belongsTo(name: string, query: string): boolean {
  return name === query || (name.startsWith(query) && '#:<'.includes(name[query.length]));
}

/** The progress without a query's counters and operators. */
export function forgetQuery(progress: PartitionProgress, query: string): PartitionProgress {
  const keep = <T>(all: Record<string, T>, isGone: (name: string) => boolean): Record<string, T> =>
    Object.fromEntries(Object.entries(all).filter(([name]) => !isGone(name)));
  const { counters, operators, exchanges } = progress;
  return {
    ...progress,
    counters: keep(counters, (name) => name === COUNTERS.late(query) || name === COUNTERS.failed(query)),
    ...(operators && { operators: keep(operators, (id) => belongsTo(id, query)) }),
    ...(exchanges && { exchanges: keep(exchanges, (id) => belongsTo(id, query)) }),
  };
}

export function initialProgress(): PartitionProgress {
  return { offset: 0, watermarkMicros: null, counters: {} };
}

/** What events added to one pane, already aggregated. */
export interface PaneChange {
  startMicros: number;
  table: GroupTable;
  /** Given if the store may spill the query's groups and live rows: the memory that they may take. */
  budgetBytes?: number;
}

/** One partition's part of a sealed window, where each group lies in one partition and has its own row. */
export interface FinishedPane {
  query: string;
  startMicros: number;
  rows: Frame;
  groupCount: number;
  /** Each of the query's sketches, merged over these groups. */
  sketches: Uint8Array[];
}

export interface PartitionOutput extends Output {
  /** That of the log entry which it came from. */
  offset?: number;
}

export interface SpilledOutput {
  topic: string;
  block: Block;
}

/** The effect of consecutive log entries. A store applies all of it or none. */
export interface StateChange {
  fromOffset: number;
  progress: PartitionProgress;
  panes: PaneChange[];
  changelogs: ChangelogWrite[];
  outputs: PartitionOutput[];
  /** The outputs after those, each an encoded result. Only a store with a disk is given any, and it frees the blocks. */
  spilledOutputs?: SpilledOutput[];
  /** Panes that this change makes final. They only spare the sealer work, so a store need not keep them. */
  finished?: FinishedPane[];
}
