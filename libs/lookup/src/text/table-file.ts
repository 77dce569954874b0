// Reads a CSV or JSON file with the decoders of sources. A source sets a bad record aside, but a table fails whole.

import { isUtf8 } from 'node:buffer';
import { createReadStream } from 'node:fs';
import { writeFile } from 'node:fs/promises';
import { quoted } from '@tidemark/common';
import type { CsvNames, FieldSurvey } from '@tidemark/formats';
import {
  allRows,
  type Block,
  BlockDecoder,
  cloneBytes,
  decodeFrame,
  eventColumns,
  FrameBuilder,
  findCsvNames,
  type Layout,
  readBlocks,
  recycleBlockBuffer,
  storagesOf,
  surveyJson,
  type Vector,
  westernText,
} from '@tidemark/formats';
import type { ColumnConfig, FormatConfig } from '@tidemark/pipeline';
import { describeMissing } from '../table-content.ts';

const CHUNK_BYTES = 1 << 20;
const LINES: FormatConfig = { type: 'text', header: false };

export interface TableFile {
  path: string;
  format: FormatConfig;
  warn: (message: string) => void;
}

export interface Fields {
  vectors: Vector[];
  /** Of each row. */
  lines: number[];
  layout?: Layout;
}

function openBlocks(
  { path }: TableFile,
  format: FormatConfig,
  columns: readonly ColumnConfig[],
): AsyncGenerator<Block> {
  return readBlocks(createReadStream(path, { highWaterMark: CHUNK_BYTES }), format, columns);
}

function warnOfEncoding({ warn }: TableFile, example: string): void {
  warn(
    `is not UTF-8, and was read as Windows-1252, giving ${quoted(example)}. If that is wrong, set \`encoding\` on the table.`,
  );
}

export async function readCsvNames(file: TableFile): Promise<CsvNames> {
  const pieces: Buffer[] = [];
  for await (const { buffer, length } of openBlocks(file, { ...LINES, encoding: file.format.encoding }, [])) {
    pieces.push(cloneBytes(new Uint8Array(buffer, 0, length)));
    recycleBlockBuffer(buffer);
    if (pieces.reduce((size, piece) => size + piece.length, 0) >= CHUNK_BYTES) break;
  }
  return findCsvNames(Buffer.concat(pieces), file.format);
}

/** The text of each column's field. JSON and lists come in their own form, which their text would not always show. */
export async function readFields(
  file: TableFile,
  columns: readonly ColumnConfig[],
  arrange = (layout: Layout): Layout => layout,
): Promise<Fields> {
  const texts = columns.map(({ name, from, type }): ColumnConfig => {
    return {
      name,
      from,
      required: false,
      type: type.name === 'json' || type.name === 'list' ? type : { name: 'string' },
    };
  });
  const decoder = new BlockDecoder({ columns: texts, timeColumn: -1, zone: 'UTC' });
  const rows = new FrameBuilder(storagesOf(eventColumns(texts)));
  const fields: Fields = { vectors: rows.vectors, lines: [] };
  let linesBefore = 0;
  let example: string | undefined;
  let survey: FieldSurvey | undefined;
  for await (const block of openBlocks(file, file.format, columns)) {
    const layout = arrange(block.layout);
    fields.layout = layout;
    if (layout.type === 'csv' && layout.fields.length === 0) break;
    if (layout.type !== 'csv') survey ??= surveyJson(Buffer.from(block.buffer, 0, block.length).toString(), columns);
    const decoded = decoder.decode({ ...block, layout }, Number.POSITIVE_INFINITY);
    recycleBlockBuffer(block.buffer);
    linesBefore += block.skippedLines;
    const [rejected] = decoded.rejected;
    if (rejected) throw new Error(`line ${linesBefore + rejected.line + 1}: ${rejected.reason}`);
    rows.appendRows(decodeFrame(decoded.events), allRows(decoded.eventCount));
    for (let row = 0; row < decoded.eventCount; row++)
      fields.lines.push(linesBefore + (decoded.lines?.[row] ?? row) + 1);
    linesBefore += decoded.lineCount;
    example ??= decoded.guessedText;
  }
  for (const [index, { nulls }] of rows.vectors.entries())
    if (survey && !survey.isPresent[index] && !nulls.subarray(0, rows.rowCount).includes(0))
      throw new Error(describeMissing(columns[index].from, survey.names));
  if (example !== undefined) warnOfEncoding(file, example);
  if (fields.layout?.type === 'csv' && fields.layout.hasGuessedRowNames)
    file.warn(
      'has rows of one field more than its header, so the first was taken for a row name. Set `row_names` on the table.',
    );
  return fields;
}

/** Writes a JSON file again as lines of UTF-8, which is all that DuckDB reads. */
export async function copyAsJsonLines(file: TableFile, target: string): Promise<void> {
  let example: string | undefined;
  async function* listLines(): AsyncGenerator<Buffer> {
    for await (const { buffer, length, fault, isEncodingUnknown } of openBlocks(file, file.format, [])) {
      if (fault) throw new Error(fault);
      const bytes = Buffer.from(buffer, 0, length);
      const isText = isUtf8(bytes);
      const western = !isText && isEncodingUnknown ? westernText(bytes) : undefined;
      if (!isText && !western)
        throw new Error('it is not valid UTF-8; set `encoding` on the table, such as windows-1252 or gbk');
      example ??= western?.example;
      yield western?.utf8 ?? bytes;
    }
  }
  await writeFile(target, listLines());
  if (example !== undefined) warnOfEncoding(file, example);
}
