// Makes events of input that is already in columns, by the same rules as the decoders of text.

import type { DecodedBlock } from '../decoded-block.ts';
import { eventColumns, storagesOf } from '../frames/column-type.ts';
import { encodeFrame, frameSizeBytes } from '../frames/frame-codec.ts';
import { allRows, type Frame, int64AsNumber, type Vector } from '../frames/vector.ts';
import { FrameBuilder } from '../frames/vector-builder.ts';
import { EventRules, type EventSchema } from '../values/event-rules.ts';
import { checkTimes, checkUtf8, type Reject, TextConverter, timesInUtc } from './conversions.ts';

/**
 * How a column's field arrives. A `value` is in the column's own type. A `local-time` is a timestamp without a zone.
 * `text` is UTF-8 that has yet to be read as the column's type, and `bytes` may not even be UTF-8.
 */
export type FieldForm = 'value' | 'local-time' | 'text' | 'bytes';

/** Collects frames of fields, one vector for each column of the schema, into one decoded block. */
export class FieldDecoder {
  private readonly rules: EventRules;
  private readonly converter: TextConverter;
  private readonly events: FrameBuilder;
  private faults = new Map<number, string>();
  private maxEventMicros?: number;
  /** Rows added since the last block was taken. */
  rowCount = 0;

  constructor(schema: EventSchema) {
    this.rules = new EventRules(schema);
    this.converter = new TextConverter(this.rules);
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
    const { faults, rules, rowCount: firstRow } = this;
    const faultsBefore = faults.size;
    const reject: Reject = (row, reason) => {
      if (!faults.has(firstRow + row)) faults.set(firstRow + row, reason);
    };
    const vectors = fields.map((field, column) => this.valuesOf(field, forms[column], column, rowCount, reject));
    const times = vectors[rules.schema.timeColumn];
    for (let row = 0; times && row < rowCount; row++) {
      if (faults.size > faultsBefore && faults.has(firstRow + row)) continue;
      const micros = int64AsNumber(times.words, row);
      const fault = rules.timeFault(micros, latestMicros);
      if (fault) reject(row, fault);
      else this.maxEventMicros = Math.max(micros, this.maxEventMicros ?? micros);
    }
    const rows = allRows(rowCount);
    const accepted = faults.size === faultsBefore ? rows : rows.filter((row) => !faults.has(firstRow + row));
    this.events.appendRows({ rowCount, vectors }, accepted);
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
    for (const vector of events.vectors) vector.length = 0;
    events.rowCount = this.rowCount = 0;
    this.faults = new Map();
    this.maxEventMicros = undefined;
    return block;
  }

  private valuesOf(field: Vector, form: FieldForm, column: number, rowCount: number, reject: Reject): Vector {
    const { rules } = this;
    const { name, type } = rules.schema.columns[column];
    const isText = form === 'text' || form === 'bytes';
    if (form === 'bytes') checkUtf8(field, rowCount, name, reject);
    if (type.name === 'timestamp' && !isText) checkTimes(field, rowCount, name, reject);
    if (form === 'local-time' && rules.schema.zone !== 'UTC') timesInUtc(field, rowCount, rules.zone);
    const values = isText && type.name !== 'string' ? this.converter.convert(field, column, rowCount, reject) : field;
    for (let row = rules.isRequired(column) ? 0 : rowCount; row < rowCount; row++)
      if (values.nulls[row] !== 0) reject(row, rules.missingFault(column));
    return values;
  }
}
