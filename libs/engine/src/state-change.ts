import type { Output } from './results.ts';
import type { ChangelogWrite } from './state/changelog.ts';
import type { GroupTable } from './state/group-table.ts';

/** Running totals, by the names in COUNTERS. */
export type Counters = Record<string, number>;

export const COUNTERS = {
  events: 'events',
  rejected: 'rejected',
  duplicates: 'duplicates',
  blocked: 'blocked',
  late: (query: string): string => `late:${query}`,
  failed: (query: string): string => `failed:${query}`,
} as const;

export function sumCounters(all: readonly Counters[]): Counters {
  const sum: Counters = {};
  for (const [name, count] of all.flatMap(Object.entries<number>)) sum[name] = (sum[name] ?? 0) + count;
  return sum;
}

/** How far a partition's state has come. */
export interface PartitionProgress {
  /** The number of log entries applied. */
  offset: number;
  watermarkMicros: number | null;
  counters: Counters;
}

export function initialProgress(): PartitionProgress {
  return { offset: 0, watermarkMicros: null, counters: {} };
}

/** What events added to one pane, already aggregated. */
export interface PaneChange {
  startMicros: number;
  table: GroupTable;
}

export interface PartitionOutput extends Output {
  /** That of the log entry which it came from. */
  offset?: number;
}

/** The effect of consecutive log entries. A store applies all of it or none. */
export interface StateChange {
  fromOffset: number;
  progress: PartitionProgress;
  panes: PaneChange[];
  changelogs: ChangelogWrite[];
  outputs: PartitionOutput[];
}
