// The one interface between the dataflow and its operators. To add an operator, plan it in `@tidemark/sql`, write its
// file here, and name it in `create.ts`.

import type { Column, Frame } from '@tidemark/formats';
import { takeRows } from '@tidemark/formats';
import type { TimeConfig } from '@tidemark/pipeline';
import type { DuckConnection, PipelinePlan } from '@tidemark/sql';
import type { BlocklistEntry } from '../log-entry.ts';
import type { Provenance } from '../provenance.ts';
import type { Result } from '../results.ts';
import type { Lookups } from '../rows/lookup-join.ts';
import type { Changelogs, ChangelogWrite } from '../state/changelog.ts';
import type { TimedRows } from '../state/rows/timed-rows.ts';
import type { Spill } from '../state/spill.ts';
import type { PaneChange } from '../state-change.ts';
import type { EventTimes } from '../time/event-times.ts';
import type { AggregateThreads } from './aggregate/shards.ts';

/** Rows on their way from one operator to the next. Neither may change them. */
export interface Batch {
  frame: Frame;
  /** Those of the frame that are in play, ascending. */
  rows: Int32Array;
  times?: EventTimes;
  /** Given while the rows are events that nothing has judged yet: what they met in their own stream. */
  arrival?: { watermarkMicros: number | null; late: TimeConfig['late'] };
  origin: RowOrigin;
  /** For each row of the frame, its row in the origin. Undefined while they are the same. */
  parents?: Int32Array;
  /** The inputs of each UNION ALL that it came through, since one row may reach a sink by several. */
  branch?: string;
}

/** Where rows came from: a log entry's events, or an operator that made them. */
export interface RowOrigin {
  /** Its rows can be told apart by a sink, so they may go on in several batches. */
  readonly isDivisible: boolean;
  /** Rises in the order in which the rows, and those of other partitions, came. */
  positionOf(row: number): number;
  trace(rows: Int32Array): Provenance | undefined;
  reportLate(row: number, query: string): void;
  reportFailure(row: number, query: string, reason: string): void;
}

export interface OperatorChanges {
  panes?: PaneChange[];
  changelogs?: ChangelogWrite[];
}

/** An operator reads no clock and does no I/O. What it emits for an entry must not depend on commits or restarts. */
export interface Operator {
  /** Takes up what it has stored, before anything else. */
  restore?(): Promise<void>;
  push(batch: Batch, port: number): Promise<void>;
  /** Takes the least watermark of its inputs, once that has risen. No later row is behind a watermark. */
  advance?(watermarkMicros: number): Promise<void>;
  /** How far towards this watermark it can go in one step of bounded size. Its consumers follow each step. */
  findStep?(watermarkMicros: number): number;
  /** Takes an entry of the log that is addressed to it. */
  control?(entry: BlocklistEntry): Promise<void>;
  /** Waits for any work that it has given to threads. It comes before `takeChanges`. */
  prepareCommit?(): Promise<void>;
  /** What has changed in its state since the last call. */
  takeChanges?(): OperatorChanges;
  /** About the size of the state that it holds. */
  readonly stateBytes?: number;
}

export interface OperatorContext {
  readonly plan: PipelinePlan;
  readonly connection: DuckConnection;
  readonly partition: Partition;
  /** Its own, as they were stored. */
  readonly changelogs: Changelogs;
  /** Absent where the host has no disk for state, as on Redis. All of it then stays in memory. */
  readonly spill?: Spill;
  /** Absent where other cores have workers of their own, as on Redis. */
  readonly threads?: AggregateThreads;
  /** The last that it was given, in this run or an earlier one. */
  readonly watermarkMicros: number | null;
  readonly lookups: Lookups;
  /** The offset of the entry that is being applied. */
  readonly offset: number;
  emit(batch: Batch): Promise<void>;
  /** Hands rows to an operator that is not among its consumers. */
  emitTo(id: string, batch: Batch): Promise<void>;
  output(topic: string, result: Result): void;
  count(counter: string, amount: number): void;
  /** Counts a made row on which a query failed, and keeps it as a dead letter. */
  fail(query: string, columns: readonly Column[], frame: Frame, row: number, reason: string): void;
}

export interface Partition {
  index: number;
  count: number;
  /** Its store can go back to a checkpoint, after which sinks must tell which rows they have. */
  mayReplay: boolean;
}

export function traceRows({ origin, rows, parents, branch }: Batch): Provenance | undefined {
  const provenance = origin.trace(parents ? rows.map((row) => parents[row]) : rows);
  return provenance && branch ? { ...provenance, channel: provenance.channel + branch } : provenance;
}

/** The rows that are in play, with their times, in memory of their own or the batch's. */
export function compactRows({ frame, rows, times }: Batch): TimedRows {
  const isAll = rows.length === frame.rowCount;
  return {
    frame: isAll ? frame : takeRows(frame, rows),
    times: (isAll ? times : times?.take(rows))?.micros ?? new Float64Array(rows.length),
  };
}
