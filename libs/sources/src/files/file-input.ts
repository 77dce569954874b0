import type { FormatConfig } from '@tidemark/pipeline';
import { folderFields } from '../folder-fields.ts';
import type { ParquetReader } from '../parquet/parquet-reader.ts';
import type { Input, PositionUpdates } from '../source.ts';
import { type ExtentReader, FileGoneError } from './extent-reader.ts';
import type { FileRecord } from './file-ledger.ts';
import type { FileListing } from './file-listing.ts';

export interface FileAccess {
  format: FormatConfig;
  listing: FileListing;
  reader: ExtentReader;
  parquet?: ParquetReader;
}

/** Reads what the record says of a file. Unless `onGone` throws, a file that is gone ends its input there. */
export function createFileInput(
  { format, listing, reader, parquet }: FileAccess,
  record: FileRecord,
  store: (record: FileRecord) => PositionUpdates,
  onGone: () => void,
): Input {
  const { name, generation } = record;
  let isCutShort: true | undefined;
  async function* watched<T>(items: AsyncIterable<T>): AsyncGenerator<T> {
    try {
      yield* items;
    } catch (error) {
      if (error instanceof FileGoneError) {
        onGone();
        isCutShort = true;
      }
      throw error;
    }
  }
  return {
    origin: generation > 1 ? `${name} (version ${generation})` : name,
    format,
    linesRead: record.linesRead,
    ...(parquet
      ? { blocks: (schema, complete) => watched(reader.parquetBlocks(record, parquet, schema, complete)) }
      : { open: () => watched(reader.chunks(record)), folderFields: folderFields(listing.pathOf(name)) }),
    handle: { sizeBytes: record.sizeBytes, describe: () => JSON.stringify(record) },
    positionAt: (linesRead, isFinished) =>
      store({ ...record, linesRead, isFinished, isCutShort: isFinished ? isCutShort : undefined }),
  };
}
