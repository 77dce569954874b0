import {
  type Block,
  type Column,
  type CompleteBlock,
  cloneBytes,
  type DecodedBlock,
  findRecords,
} from '@tidemark/formats';
import type { ColumnConfig } from '@tidemark/pipeline';

/** Adds a stream's computed columns to the events that were decoded. */
export interface Completion {
  /** Those of the events that it gives. */
  columns: readonly Column[];
  /** An event on which a column fails is rejected without its bytes, which only the reader can find. */
  complete(decoded: DecodedBlock, latestMicros: number): Promise<DecodedBlock>;
}

/** Decodes a block of text and completes it. Each event that fails is rejected with its own record, so it can be replayed. */
export async function decodeCompletely(
  block: Block,
  columns: readonly ColumnConfig[],
  decode: () => DecodedBlock | Promise<DecodedBlock>,
  complete: CompleteBlock,
): Promise<DecodedBlock> {
  // The block's memory is used again once it is decoded.
  const kept = { ...block, buffer: cloneBytes(new Uint8Array(block.buffer, 0, block.length)).buffer };
  const decoded = await decode();
  const completed = await complete(decoded);
  const earlier = new Set(decoded.rejected);
  const failed = completed.rejected.filter((record) => !earlier.has(record));
  if (failed.length === 0) return completed;
  const records = findRecords(
    kept,
    failed.map(({ line }) => line),
    columns,
  );
  for (const [index, record] of failed.entries()) record.bytes = records[index];
  return completed;
}
