import type { StreamPlan } from '@tidemark/sql';
import { ARCHIVE_COLUMNS, ARRIVAL_COLUMN, TOPICS } from '../results.ts';
import { vectorOver } from '../state/accumulator.ts';
import { EntryOrigin } from './entry-origin.ts';
import type { Batch, Operator, OperatorContext } from './operator.ts';
import { compactRows } from './operator.ts';

/** Keeps a stream's accepted events, each with its place in the log and the watermark that it met there. */
export class Archive implements Operator {
  constructor(
    private readonly stream: StreamPlan,
    private readonly context: OperatorContext,
  ) {}

  async push(batch: Batch): Promise<void> {
    const { origin, arrival } = batch;
    if (!(origin instanceof EntryOrigin)) return;
    const rows =
      origin.unjudged.length === 0 ? batch.rows : Int32Array.from([...batch.rows, ...origin.unjudged]).sort();
    if (rows.length === 0) return;
    const { frame, times } = compactRows({ ...batch, rows });
    const added = [
      vectorOver(rows, 'int64', (row) => origin.logPositionOf(row)),
      vectorOver(rows, 'int64', () => arrival?.watermarkMicros ?? null),
    ];
    const arrivals =
      origin.entry.arrivalBase === undefined ? [] : [vectorOver(rows, 'int64', (row) => origin.positionOf(row))];
    this.context.output(TOPICS.archive(this.stream.name), {
      rows: { rowCount: rows.length, vectors: [...frame.vectors, ...added, ...arrivals] },
      times: batch.times && times,
      provenance: origin.trace(rows),
      columns: [...this.stream.columns, ...ARCHIVE_COLUMNS, ...arrivals.map(() => ARRIVAL_COLUMN)],
    });
  }
}
