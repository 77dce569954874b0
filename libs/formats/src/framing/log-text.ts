// A growing file is read a stretch at a time, so nothing about it may be guessed from the first bytes of a stretch.

import type { ColumnConfig, FormatConfig } from '@tidemark/pipeline';
import { type Block, blockOf, countLines, type Layout } from '../block.ts';
import { recycleBlockBuffer } from '../block-buffers.ts';
import { findCsvStart } from '../csv/header.ts';
import { wholeCsvRecordsLength } from '../csv/records.ts';
import { createAccessLogLayout } from '../logs/access-log.ts';
import { createW3cLayout } from '../logs/w3c.ts';
import { measureDirectives } from '../logs/w3c-sections.ts';
import type { Cutter } from './block-cutter.ts';
import type { Chunks } from './chunks.ts';
import { strictDecoder } from './text-decoder.ts';

export interface LogStart {
  layout: Layout;
  /** The bytes of a CSV header and of all above it, or of a W3C log's first directives. */
  headerBytes: number;
}

function wholeLines(bytes: Buffer): Buffer {
  return bytes.subarray(0, bytes.lastIndexOf(10) + 1);
}

/** A line that is not in the encoding is left as it is, for the decoder to reject. */
function linesAsUtf8(lines: Buffer, encoding: string): Buffer {
  try {
    return Buffer.from(strictDecoder(encoding).decode(lines));
  } catch {
    const middle = wholeLines(lines.subarray(0, lines.length >> 1)).length || lines.indexOf(10) + 1;
    if (middle === lines.length) return lines;
    return Buffer.concat(
      [lines.subarray(0, middle), lines.subarray(middle)].map((half) => linesAsUtf8(half, encoding)),
    );
  }
}

/** How a log's records are written, given its first bytes. JSON is always one object to a line. */
export function logStartOf(head: Buffer, format: FormatConfig, columns: readonly ColumnConfig[]): LogStart {
  const { type, decimalMark, encoding = 'utf-8' } = format;
  if (type === 'access_log') return { layout: createAccessLogLayout(columns), headerBytes: 0 };
  if (type === 'w3c')
    return { layout: createW3cLayout(undefined, columns), headerBytes: measureDirectives(wholeLines(head)) };
  if (type !== 'csv') return { layout: { type: type === 'text' ? 'text' : 'json', decimalMark }, headerBytes: 0 };
  const text = encoding === 'utf-8' ? wholeLines(head) : linesAsUtf8(wholeLines(head), encoding);
  const start = findCsvStart(text, format, columns);
  let headerBytes = 0;
  for (let lines = countLines(text, 0, start.headerBytes); lines > 0; lines--)
    headerBytes = head.indexOf(10, headerBytes) + 1;
  return { layout: start.layout, headerBytes };
}

/** The length of the whole records with which `bytes` begins. */
export function wholeRecordsLength(bytes: Buffer, layout: Layout): number {
  const lines = wholeLines(bytes);
  return layout.type === 'csv' ? wholeCsvRecordsLength(lines, layout.delimiter) : lines.length;
}

/** Streams a stretch that begins with a record as blocks. */
export async function* logBlocks(chunks: Chunks, cutter: Cutter, { encoding }: FormatConfig): AsyncGenerator<Block> {
  const asUtf8 = (block: Block): Block => {
    if (encoding === undefined) return { ...block, isEncodingUnknown: true };
    if (encoding === 'utf-8') return block;
    const { buffer, length } = blockOf(
      [linesAsUtf8(Buffer.from(block.buffer, 0, block.length), encoding)],
      block.layout,
    );
    recycleBlockBuffer(block.buffer);
    return { ...block, buffer, length };
  };
  for await (const chunk of chunks) for (const block of cutter.push(chunk)) yield asUtf8(block);
  for (const block of cutter.end()) yield asUtf8(block);
}
