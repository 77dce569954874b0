import { isUtf8 } from 'node:buffer';
import { type Block, blockOf, countLines, isLogLayout, type Layout } from './block.ts';
import { recycleBlockBuffer } from './block-buffers.ts';
import { csvFieldTexts } from './csv/csv-fields.ts';
import { readCsvRecord } from './csv/records.ts';
import type { DecodedBlock, RejectedRecord } from './decoded-block.ts';
import { recordWithDefaults } from './fields/defaults.ts';
import { columnTypeOf } from './frames/column-type.ts';
import { encodeFrame } from './frames/frame-codec.ts';
import { withRoom } from './frames/room.ts';
import { allRows } from './frames/vector.ts';
import { VectorBuilder } from './frames/vector-builder.ts';
import { westernText } from './framing/western-text.ts';
import { jsonFieldTexts } from './json/json-fields.ts';
import { readLogFields } from './logs/log-fields.ts';
import { Scanner } from './scanning/scanner.ts';
import { EventRules, type EventSchema, type FieldTexts } from './values/event-rules.ts';

const NOT_UTF8 = 'not valid UTF-8; set `encoding` on the source, such as windows-1252 or gbk';

/** Decodes blocks into frames. The scanner takes what it can, and the general decoder gets each record it declines. */
export class BlockDecoder {
  private readonly rules: EventRules;
  private readonly vectors: VectorBuilder[];
  /** For each row, the lines of the block that precede it. */
  private lines = new Int32Array(0);
  private rowCount = 0;
  private lineCount = 0;
  private maxEventMicros = Number.NEGATIVE_INFINITY;

  /** `useScanner` is off only to prove that the scanner changes nothing. */
  constructor(
    schema: EventSchema,
    private readonly useScanner = true,
  ) {
    this.rules = new EventRules(schema);
    this.vectors = schema.columns.map((column) => new VectorBuilder(columnTypeOf(column.type).storage));
  }

  /** Events after `latestMicros` are rejected. */
  decode(block: Block, latestMicros: number): DecodedBlock {
    if (block.decoded) return block.decoded;
    const bytes = Buffer.from(block.buffer, 0, block.length);
    const isText = !block.fault && isUtf8(bytes);
    const western = !isText && !block.fault && block.isEncodingUnknown ? westernText(bytes) : undefined;
    if (!western) return this.decodeRecords(block, isText, latestMicros);
    const converted = blockOf([western.utf8], block.layout);
    const decoded = this.decodeRecords(converted, true, latestMicros);
    recycleBlockBuffer(converted.buffer);
    return { ...decoded, guessedText: western.example };
  }

  private decodeRecords(block: Block, isText: boolean, latestMicros: number): DecodedBlock {
    const { layout } = block;
    const bytes = Buffer.from(block.buffer, 0, block.length);
    for (const vector of this.vectors) vector.length = 0;
    this.rowCount = this.lineCount = 0;
    this.maxEventMicros = Number.NEGATIVE_INFINITY;
    const scanner = this.useScanner && isText ? Scanner.of(this.rules, layout) : undefined;
    scanner?.load(bytes);
    const rejected: RejectedRecord[] = [];
    let generalCount = 0;
    for (let at = 0; at < block.length; ) {
      const scan = scanner?.scan(at, this.vectors, latestMicros);
      if (scan?.rowCount) {
        this.addRows(scan.rowCount, this.lineCount, scan.maxEventMicros);
        this.lineCount += scan.rowCount;
        at = scan.end;
      } else {
        at = this.decodeRecord(block, bytes, at, rejected, latestMicros);
        generalCount++;
      }
    }
    const { rowCount, lineCount, vectors } = this;
    return {
      events: encodeFrame({ rowCount, vectors }),
      eventCount: rowCount,
      lines: rowCount === lineCount ? undefined : this.lines.slice(0, rowCount),
      lineCount,
      rejected,
      maxEventMicros: this.rules.schema.timeColumn < 0 || rowCount === 0 ? undefined : this.maxEventMicros,
      generalCount,
    };
  }

  /** Accounts for rows that the vectors have gained from consecutive lines. */
  private addRows(count: number, firstLine: number, maxEventMicros: number): void {
    this.lines = withRoom(this.lines, this.rowCount + count);
    this.lines.set(allRows(firstLine + count).subarray(firstLine), this.rowCount);
    this.rowCount += count;
    this.maxEventMicros = Math.max(this.maxEventMicros, maxEventMicros);
  }

  /** The general decoder. Returns where the record ends. */
  private decodeRecord(
    { layout, fault }: Block,
    bytes: Buffer,
    start: number,
    rejected: RejectedRecord[],
    latestMicros: number,
  ): number {
    const csv =
      layout.type === 'csv' && !fault
        ? readCsvRecord(bytes, start, layout.delimiter, true, layout.isPadded)
        : undefined;
    const end = csv?.end ?? bytes.indexOf(10, start) + 1;
    const record = bytes.subarray(start, end - (bytes[end - 2] === 13 && end - 2 >= start ? 2 : 1));
    const line = this.lineCount;
    this.lineCount += csv ? countLines(bytes, start, end) : 1;

    const texts = fault ?? (isUtf8(record) ? this.fieldTexts(layout, record, csv?.fields) : NOT_UTF8);
    if (texts === undefined) return end;
    const values = typeof texts === 'string' ? texts : this.rules.valuesOf(texts, latestMicros, layout);
    if (typeof values === 'string') {
      const kept = fault ? record : recordWithDefaults(record, layout, this.rules.schema.columns);
      rejected.push({ line, reason: values, bytes: new Uint8Array(kept) });
      return end;
    }
    for (const [column, vector] of this.vectors.entries()) vector.append(values[column]);
    this.addRows(1, line, Number(values[this.rules.schema.timeColumn]));
    return end;
  }

  /** Undefined for a blank record. */
  private fieldTexts(layout: Layout, record: Buffer, csvFields?: string[]): FieldTexts | string | undefined {
    if (layout.type === 'text') return record.length === 0 ? undefined : [record.toString()];
    if (isLogLayout(layout)) return readLogFields(record, layout);
    if (layout.type === 'csv') {
      const isBlank = csvFields?.every((field) => field === '') || record.toString().trim() === '';
      return isBlank ? undefined : csvFieldTexts(csvFields, layout);
    }
    // Trimming also drops the byte-order mark that joining files leaves at the start of a line.
    const text = record.toString().trim();
    return text === '' ? undefined : jsonFieldTexts(text, this.rules.schema.columns, layout.decimalMark);
  }
}
