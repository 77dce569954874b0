import { BLOCK_PADDING_BYTES, type Layout } from '../block.ts';
import { copyBytes } from '../block-buffers.ts';
import { WORDS_PER_VALUE } from '../frames/vector.ts';
import type { VectorBuilder } from '../frames/vector-builder.ts';
import { type EventRules, isNested, MAX_EVENT_MICROS, MIN_EVENT_MICROS } from '../values/event-rules.ts';
import { type ScannerModule, scannerModule } from './module.ts';
import { setUp } from './scanner-setup.ts';

/** Each column has buffers of its own in the module's memory, whose addresses must stay below 2 GB. */
const MAX_COLUMNS = 4096;

const SCANS = {
  json: 'scanJson',
  'json-document': 'scanJson',
  csv: 'scanCsv',
  text: 'scanText',
  access_log: 'scanAccessLog',
  w3c: 'scanW3c',
} as const;

function canScan(layout: Layout): boolean {
  if (layout.type === 'csv') return layout.fieldCount > 0;
  if (layout.type !== 'w3c') return true;
  return layout.names.length > 0 && (!layout.joined || layout.joined[1] === layout.joined[0] + 1);
}

/** What a run of records added to the vectors. Each was one line. */
export interface Scan {
  end: number;
  rowCount: number;
  maxEventMicros: number;
}

/**
 * Reads the usual spellings straight into columns, with WebAssembly. All scanners of a thread share one memory, so a
 * scanner serves only until another is asked for.
 */
export class Scanner {
  private static last?: Scanner;
  private readonly module: ScannerModule;
  private readonly columns: number[];
  private readonly scanRecords: (start: number, end: number) => number;
  private input: number;
  private inputBytes = 0;

  static of(rules: EventRules, layout: Layout): Scanner | undefined {
    if (rules.schema.columns.length > MAX_COLUMNS || !canScan(layout)) return undefined;
    // The other scanners would copy a field's text unchecked. A line of plain text goes only to a string.
    if (!/^(json|text)/.test(layout.type) && rules.schema.columns.some(isNested)) return undefined;
    const shape = JSON.stringify(layout);
    if (Scanner.last?.rules !== rules || Scanner.last.shape !== shape) Scanner.last = new Scanner(rules, layout, shape);
    return Scanner.last;
  }

  private constructor(
    private readonly rules: EventRules,
    layout: Layout,
    private readonly shape: string,
  ) {
    this.module = scannerModule(rules.zone);
    this.columns = setUp(this.module, rules, layout);
    this.scanRecords = this.module.exports[SCANS[layout.type]];
    this.input = this.module.exports.allocate(0);
  }

  /** Takes the bytes that later calls read. */
  load(bytes: Uint8Array): void {
    this.inputBytes = bytes.length;
    this.input = this.module.exports.reallocate(this.input, bytes.length + BLOCK_PADDING_BYTES);
    copyBytes(bytes, this.module.bytes, this.input);
  }

  /** Appends some of the records from `start`. It appends none only if it declines the first. */
  scan(start: number, vectors: readonly VectorBuilder[], latestMicros: number): Scan {
    const { columns, input } = this;
    const { exports } = this.module;
    const timeColumn = columns[this.rules.schema.timeColumn] ?? 0;
    exports.beginScan(timeColumn, MIN_EVENT_MICROS, Math.min(latestMicros, MAX_EVENT_MICROS));
    for (const [index, { storage, offsets, length }] of vectors.entries())
      if (storage === 'bytes') exports.beginText(columns[index], offsets[length]);
    const end = this.scanRecords(input + start, input + this.inputBytes) - input;
    const rowCount = exports.scannedRows();
    if (rowCount > 0) for (const [index, vector] of vectors.entries()) this.copyOut(columns[index], rowCount, vector);
    return { end, rowCount, maxEventMicros: exports.scannedLatestMicros() };
  }

  /** Appends the value that fills the loaded bytes from `start` to `end`, if it is spelt as usual and is not text. */
  appendValue(column: number, start: number, end: number, vector: VectorBuilder): boolean {
    const { exports, bytes, words } = this.module;
    const address = this.columns[column];
    // The readers stop at a newline, and a vector has nothing between its values.
    const following = bytes[this.input + end];
    bytes[this.input + end] = 10;
    const isRead = exports.readOneValue(address, this.input + start) === this.input + end;
    bytes[this.input + end] = following;
    if (!isRead) return false;
    vector.reserveRows(1);
    const [from, width] = [exports.valuesOf(address) / 4, WORDS_PER_VALUE[vector.storage]];
    for (let word = 0; word < width; word++) vector.words[vector.length * width + word] = words[from + word];
    vector.nulls[vector.length++] = 0;
    return true;
  }

  private copyOut(column: number, rowCount: number, vector: VectorBuilder): void {
    const { exports, bytes, words } = this.module;
    const [nulls, values, width] = [
      exports.nullsOf(column),
      exports.valuesOf(column) / 4,
      WORDS_PER_VALUE[vector.storage],
    ];
    vector.reserveRows(rowCount);
    vector.nulls.set(bytes.subarray(nulls, nulls + rowCount), vector.length);
    if (width > 0) vector.words.set(words.subarray(values, values + rowCount * width), vector.length * width);
    else {
      const [text, textBytes] = [exports.textOf(column), words[values + rowCount] - words[values]];
      vector.reserveBytes(textBytes);
      vector.bytes.set(bytes.subarray(text, text + textBytes), words[values]);
      vector.offsets.set(words.subarray(values, values + rowCount + 1), vector.length);
    }
    vector.length += rowCount;
  }
}
