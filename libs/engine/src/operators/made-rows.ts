import type { Column } from '@tidemark/formats';
import { allRows } from '@tidemark/formats';
import type { Provenance } from '../provenance.ts';
import { takeProvenance } from '../provenance.ts';
import type { TimedRows } from '../state/rows/timed-rows.ts';
import { EventTimes } from '../time/event-times.ts';
import type { Batch, OperatorContext, RowOrigin } from './operator.ts';

/** A batch of rows that an operator has made. Their provenance lines up with the frame. */
export function batchMadeRows(
  { frame, times }: TimedRows,
  columns: readonly Column[],
  provenance: Provenance | undefined,
  context: OperatorContext,
): Batch {
  const origin: RowOrigin = {
    isDivisible: false,
    positionOf: (row) => times[row],
    trace: (rows) => provenance && takeProvenance(provenance, rows),
    // Only after an operator has accepted a loss in Redis.
    reportLate: (row, query) => context.fail(query, columns, frame, row, 'its window was already sealed'),
    reportFailure: (row, query, reason) => context.fail(query, columns, frame, row, reason),
  };
  return { frame, rows: allRows(frame.rowCount), times: EventTimes.from(times), origin };
}

/**
 * For rows that come out as the watermark passes `releasedMicros`. A replay releases the same rows at the same times, so
 * a sink need only know how far it has come. All the rows of one time must therefore be in one batch.
 */
export function traceRelease(source: string, { partition }: OperatorContext, releasedMicros: Float64Array): Provenance {
  return { channel: `${source} ${partition.index}`, input: 1, lines: releasedMicros };
}
