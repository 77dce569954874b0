import type { Frame } from '@tidemark/formats';
import { BlockDecoder, decodeFrame, eventColumns, FrameBuilder, readBlocks, storagesOf } from '@tidemark/formats';
import type { ColumnConfig, DeclaredType, FormatConfig } from '@tidemark/pipeline';

export interface Decoded {
  rows: Frame;
  /** Lines count from 1. */
  rejected: { line: number; reason: string }[];
}

export const plainColumn = (name: string, type: DeclaredType): ColumnConfig => ({
  name,
  type,
  from: name,
  required: false,
});

export async function* oneChunk(bytes: Buffer): AsyncGenerator<Buffer> {
  yield bytes;
}

/** Reads a small input exactly as a source would, with no event time. */
export async function decodeBytes(
  bytes: Buffer,
  format: FormatConfig,
  columns: readonly ColumnConfig[],
  zone = 'UTC',
): Promise<Decoded> {
  const decoder = new BlockDecoder({ columns, timeColumn: -1, zone });
  const rows = new FrameBuilder(storagesOf(eventColumns(columns)));
  const rejected: Decoded['rejected'] = [];
  let linesBefore = 0;
  for await (const block of readBlocks(oneChunk(bytes), format, columns)) {
    linesBefore += block.skippedLines;
    const decoded = decoder.decode(block, Number.POSITIVE_INFINITY);
    rows.appendRows(decodeFrame(decoded.events));
    for (const { line, reason } of decoded.rejected) rejected.push({ line: linesBefore + line + 1, reason });
    linesBefore += decoded.lineCount;
  }
  return { rows, rejected };
}
