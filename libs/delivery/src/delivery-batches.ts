// Makes a sink's delivery batches from the outbox, leaving out every row that its mark shows it to have.

import { ConflictError } from '@tidemark/disk';
import {
  addCoverage,
  findCovered,
  leastWindowValueAfter,
  type Result,
  type StoredResult,
  TOPICS,
  takeResultRows,
  windowEndOf,
} from '@tidemark/engine';
import {
  allRows,
  type Frame,
  FrameBuilder,
  findRange,
  int64AsNumber,
  rowsWhere,
  storagesOf,
  takeRows,
} from '@tidemark/formats';
import type { DeliveryBatch, Mark } from '@tidemark/sinks';
import type { QueryPlan } from '@tidemark/sql';
import type { DeliveryStore } from '@tidemark/store';
import { liveTable } from './live-table.ts';

function keeping(frame: Frame, isNew: (row: number) => boolean): { frame: Frame; rows: Int32Array } {
  const rows = rowsWhere(allRows(frame.rowCount), isNew);
  return { frame: rows.length === frame.rowCount ? frame : takeRows(frame, rows), rows };
}

/** The rows of changes whose windows end after `endMicros`. */
function changesAfter(query: QueryPlan, frame: Frame, endMicros: number | undefined): Frame {
  const { windowColumn, mode } = query;
  if (windowColumn === undefined || endMicros === undefined || mode !== 'update') return frame;
  const least = leastWindowValueAfter(query, endMicros);
  return keeping(frame, (row) => int64AsNumber(frame.vectors[windowColumn].words, row) >= least).frame;
}

export function keepRows<Some extends Result>(result: Some, isNew: (row: number) => boolean): Some {
  return takeResultRows(result, rowsWhere(allRows(result.rows.rowCount), isNew));
}

function withoutRepeats(
  query: QueryPlan | undefined,
  result: Result,
  { sealedThroughMicros, places, coverages }: Mark,
): Result {
  const { rows, removed, times, provenance } = result;
  const only = (isNew: (row: number) => boolean): Result => keepRows(result, isNew);
  if (provenance?.joined) {
    const isCovered = findCovered(provenance.joined.places, coverages?.[provenance.channel] ?? []);
    return only((row) => !isCovered(row));
  }
  if (provenance) {
    const [input, line] = places?.[provenance.channel] ?? [0, 0];
    const isAllNew =
      provenance.input > input || (provenance.input === input && findRange(provenance.lines).least > line);
    return isAllNew ? result : only((row) => provenance.input === input && provenance.lines[row] > line);
  }
  const window = query?.grouping && query.window;
  if (!query || !window || sealedThroughMicros === undefined) return result;
  if (times) return only((row) => windowEndOf(window, times[row]) > sealedThroughMicros);
  const gone = removed && changesAfter(query, removed, sealedThroughMicros);
  return {
    ...result,
    rows: changesAfter(query, rows, sealedThroughMicros),
    removed: gone?.rowCount ? gone : undefined,
  };
}

function markAfter(mark: Mark, { sequence, sealedThroughMicros, provenance }: StoredResult): Mark {
  const next = { ...mark, sequence };
  if (sealedThroughMicros !== undefined)
    next.sealedThroughMicros = Math.max(sealedThroughMicros, mark.sealedThroughMicros ?? sealedThroughMicros);
  if (!provenance) return next;
  const { channel, joined } = provenance;
  if (joined)
    return {
      ...next,
      coverages: { ...mark.coverages, [channel]: addCoverage(mark.coverages?.[channel] ?? [], joined.coverage) },
    };
  const [input, line] = mark.places?.[provenance.channel] ?? [0, 0];
  const lastLine = findRange(provenance.lines).greatest;
  const isLater = provenance.input > input || (provenance.input === input && lastLine > line);
  return isLater ? { ...next, places: { ...mark.places, [provenance.channel]: [provenance.input, lastLine] } } : next;
}

export function toDeliveryBatch(query: QueryPlan | undefined, result: StoredResult, mark: Mark): DeliveryBatch {
  return { ...withoutRepeats(query, result, mark), createdAtMs: result.createdAtMs, mark: markAfter(mark, result) };
}

/** Runs a reading of the store at a moment when all that it can see is durable. */
export type WhenDurable = <T>(read: () => Promise<T>) => Promise<T>;

export interface LiveReading {
  head: number;
  live: Frame;
  /** The changes after `head` that were made during the reading. `live` may hold any part of them. */
  overlapping: StoredResult[];
}

/** Run it when durable: a sink must never get a row that a crash could take back. */
export async function readLive(store: DeliveryStore, query: QueryPlan, sinkLabel: string): Promise<LiveReading> {
  const topic = TOPICS.changes(query.name);
  const { head } = await store.bounds(topic);
  const live = await liveTable(store, query);
  const { head: lastHead } = await store.bounds(topic);
  const overlapping: StoredResult[] = [];
  let reached = head;
  for await (const result of lastHead > head ? store.results(topic, head) : []) {
    if (result.previous !== reached) break;
    overlapping.push(result);
    reached = result.sequence;
    if (reached === lastHead) break;
  }
  // They have been freed or undone since.
  if (reached !== lastHead) throw new ConflictError(sinkLabel);
  return { head, live, overlapping };
}

/** The whole current table, in place of what the sink has. */
export function toTableBatch({ head, live, overlapping }: LiveReading, nowMs: number): DeliveryBatch {
  const last = overlapping.at(-1);
  // Just short of the last change, the sink is behind while that stands, and ahead if a restore undoes it.
  const sequence = last ? last.sequence - 1 : head;
  return { rows: live, mark: { sequence }, createdAtMs: nowMs, replacesAfterMicros: Number.NEGATIVE_INFINITY };
}

/**
 * For a sink that has missed changes, or has some that were undone: every row after the last window that it saw sealed.
 * The live rows are read first, so that a window which is sealed meanwhile is in the final rows.
 */
export async function* catchUpBatches(
  store: DeliveryStore,
  query: QueryPlan,
  { isInDoubt, ...from }: Mark,
  { head, live, overlapping }: LiveReading,
  nowMs: number,
): AsyncGenerator<DeliveryBatch> {
  let mark: Mark = { ...from, sequence: head };
  // A first write that was cut short leaves rows, but no sequence.
  const isUnwritten = from.sequence === 0 && !isInDoubt;
  const replacesAfterMicros = isUnwritten ? undefined : (from.sealedThroughMicros ?? Number.NEGATIVE_INFINITY);
  yield { rows: new FrameBuilder(storagesOf(query.output)), mark, createdAtMs: nowMs, replacesAfterMicros };
  for await (const result of store.results(TOPICS.final(query.name), 0)) {
    const deliveryBatch = toDeliveryBatch(query, result, mark);
    mark = { ...deliveryBatch.mark, sequence: head };
    yield { ...deliveryBatch, mark };
  }
  yield { rows: changesAfter(query, live, mark.sealedThroughMicros), mark, createdAtMs: nowMs };
  // The mark must cover all that the rows may hold, or a restore could undo some of it unnoticed.
  for (const result of overlapping) {
    const deliveryBatch = toDeliveryBatch(query, result, mark);
    yield deliveryBatch;
    mark = deliveryBatch.mark;
  }
}
