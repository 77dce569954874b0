// Makes events of input that is already in columns, by the same rules as the decoders of text.

import type { DecodedBlock } from '../decoded-block.ts';
import { eventColumns, storagesOf } from '../frames/column-type.ts';
import { encodeFrame, frameSizeBytes } from '../frames/frame-codec.ts';
import { allRows, type Frame } from '../frames/vector.ts';
import { FrameBuilder } from '../frames/vector-builder.ts';
import { EventRules, type EventSchema } from '../values/event-rules.ts';
import { FieldConverter, type FieldForm, type Reject } from './conversions.ts';

/** Collects frames of fields, one vector for each column of the schema, into one decoded block. */
export class FieldDecoder {
  private readonly converter: FieldConverter;
  private readonly events: FrameBuilder;
  private faults = new Map<number, string>();
  private maxEventMicros?: number;
  /** Rows added since the last block was taken. */
  rowCount = 0;

  constructor(private readonly schema: EventSchema) {
    this.converter = new FieldConverter(new EventRules(schema));
    this.events = new FrameBuilder(storagesOf(eventColumns(schema.columns)));
  }

  get sizeBytes(): number {
    return frameSizeBytes(this.events);
  }

  get rejectedCount(): number {
    return this.faults.size;
  }

  /** May change the fields in place. Events after `latestMicros` are rejected. */
  add({ rowCount, vectors: fields }: Frame, forms: readonly FieldForm[], latestMicros: number): void {
    const { faults, converter, rowCount: firstRow } = this;
    const faultsBefore = faults.size;
    const reject: Reject = (row, reason) => {
      if (!faults.has(firstRow + row)) faults.set(firstRow + row, reason);
    };
    const listAccepted = (): Int32Array =>
      faults.size === faultsBefore ? allRows(rowCount) : allRows(rowCount).filter((row) => !faults.has(firstRow + row));
    const vectors = fields.map((field, column) => converter.convert(field, forms[column], column, rowCount, reject));
    const times = vectors[this.schema.timeColumn];
    const maxMicros = times && converter.judgeTimes(times, listAccepted(), latestMicros, reject);
    if (maxMicros !== undefined) this.maxEventMicros = Math.max(maxMicros, this.maxEventMicros ?? maxMicros);
    this.events.appendRows({ rowCount, vectors }, listAccepted());
    this.rowCount += rowCount;
  }

  /** Each row counts as a line. Rejected records come without their bytes, which only the reader can find. */
  take(): DecodedBlock {
    const { events, faults, rowCount } = this;
    const block: DecodedBlock = {
      events: encodeFrame(events),
      eventCount: events.rowCount,
      lines: faults.size === 0 ? undefined : allRows(rowCount).filter((row) => !faults.has(row)),
      lineCount: rowCount,
      rejected: [...faults].sort(([a], [b]) => a - b).map(([line, reason]) => ({ line, reason, bytes: Buffer.of() })),
      maxEventMicros: this.maxEventMicros,
      generalCount: 0,
    };
    events.clear();
    this.rowCount = 0;
    this.faults = new Map();
    this.maxEventMicros = undefined;
    return block;
  }
}
