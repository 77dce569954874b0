// The rows that a join or OVER holds are stored as changelog records. The header has `holds`, which says what each column
// is, and the one part is a frame of the rows with their times as a last column of doubles.

import { RunError } from '@tidemark/common';
import type { Column } from '@tidemark/formats';
import { decodeFrame, joinPadded, padSections } from '@tidemark/formats';
import { listRecordSections, unpackRecord } from '../changelog.ts';
import { type TimedRows, viewDoubles } from './timed-rows.ts';

export class RowRecords {
  private readonly holds: string;

  constructor(
    private readonly operator: { id: string; query?: string },
    columns: readonly Column[],
  ) {
    this.holds = columns.map(({ name, type }) => `${name} ${type.sql}`).join(', ');
  }

  encode(rows: TimedRows): Uint8Array {
    return joinPadded(this.listSections(rows));
  }

  /** The same bytes in pieces, which view the rows. */
  listParts(rows: TimedRows): Uint8Array[] {
    return padSections(this.listSections(rows));
  }

  /** The rows view the record. */
  decode(record: Uint8Array): TimedRows {
    const { header, parts } = unpackRecord<{ holds: string }>(record);
    const { id, query } = this.operator;
    if (header.holds !== this.holds)
      throw new RunError(
        `operator ${id} cannot read its stored state: it holds ${header.holds}, and this release plans ${this.holds}.`,
        `Use the release and the pipeline file that wrote it, or \`tidemark run --once --reset ${query}\` to start it afresh.`,
      );
    const { rowCount, vectors } = decodeFrame(parts[0]);
    return { frame: { rowCount, vectors: vectors.slice(0, -1) }, times: vectors[vectors.length - 1].doubles };
  }

  private listSections({ frame: { rowCount, vectors }, times }: TimedRows): Uint8Array[] {
    return listRecordSections({ holds: this.holds }, [{ rowCount, vectors: [...vectors, viewDoubles(times)] }]);
  }
}
