import { open } from 'node:fs/promises';
import { codeOf, printable } from '@tidemark/common';
import { readRange } from '@tidemark/disk';
import {
  type Block,
  blockOf,
  type CompleteBlock,
  DamagedInputError,
  type EventSchema,
  FieldDecoder,
} from '@tidemark/formats';
import { Database, duckMessage } from '@tidemark/sql';
import { FileChangedError } from '../files/file-bytes.ts';
import { digestAt, type FileExtent } from '../files/file-extent.ts';
import { folderFields } from '../folder-fields.ts';
import { unreadable } from '../unreadable.ts';
import { selectionOf } from './fields.ts';
import { ParquetFile, type Sessions } from './parquet-file.ts';

export const PARQUET_MAGIC = 'PAR1';
/** The magic at both ends, and the footer's length. */
const MIN_FILE_BYTES = 12;
const BLOCK_BYTES = 1 << 20;
/** Rejected rows are fetched whole, which may be far more than the schema's columns. */
const MAX_BLOCK_REJECTIONS = 8192;
const SETTINGS = {
  // Each file is read once, so a cache of its bytes would only grow.
  enable_external_file_cache: 'false',
  // With a thread of its own, DuckDB reads on while this one works. It still gives the rows in order.
  threads: '2',
};
const READ_AHEAD = "SET streaming_buffer_size = '8MB'";
/** Failures that say nothing against the file, which must then not be passed over. */
const NOT_DAMAGE =
  /^(Out of Memory|Parser|Binder|Catalog|Permission|INTERRUPT) Error|^IO Error: (Cannot open|Could not read from|No files found)/;

class CompletionError extends Error {}

export interface ParquetInput {
  path: string;
  /** Where it was when its batch was recorded, which is where its `key=value` folders are taken from. */
  recordedPath: string;
  extent: FileExtent;
}

/** DuckDB opens files by name, so this is done around its reads. */
async function checkFile(path: string, extent: FileExtent): Promise<void> {
  const { sizeBytes, digest } = extent;
  const file = await open(path, 'r').catch((error) => {
    throw codeOf(error) === 'ENOENT' ? new FileChangedError() : unreadable(path, error);
  });
  try {
    if ((await digestAt(file, sizeBytes)) !== digest) throw new FileChangedError();
    const start = (await readRange(file, 0, 4)).toString('latin1');
    if (start === 'PARE') throw new DamagedInputError('the Parquet file is encrypted');
    if (!PARQUET_MAGIC.startsWith(start))
      throw new DamagedInputError('this is not Parquet; check `format` on the source');
    if (sizeBytes < MIN_FILE_BYTES || (await readRange(file, sizeBytes - 4, 4)).toString('latin1') !== PARQUET_MAGIC)
      throw new DamagedInputError('the Parquet file has no footer, so it is cut short or still being written');
  } finally {
    await file.close();
  }
}

/** Reads Parquet files as decoded blocks, in which each row counts as a line. */
export class ParquetReader {
  /** Opening DuckDB costs more than reading a small file, so one is kept between files. */
  private spare?: { database: Database; sessions: Sessions };
  private rests = 0;

  /** `latestMicros` gives the time after which an event is too far in the future. */
  constructor(private readonly latestMicros: () => number) {}

  /** Throws DamagedInputError where it can read no further, and FileChangedError if the file leaves its path. */
  async *blocks(
    { path, recordedPath, extent }: ParquetInput,
    rowsRead: number,
    schema: EventSchema,
    complete?: CompleteBlock,
  ): AsyncGenerator<Block> {
    const { rests } = this;
    await checkFile(path, extent);
    const duck = this.spare ?? (await ParquetReader.openDuck());
    this.spare = undefined;
    let isWhole = false;
    try {
      const file = await ParquetFile.open(duck.sessions, path, folderFields(recordedPath));
      for await (const block of this.decode(file, rowsRead, schema, complete)) {
        // Each stream and each fetch of rejected rows opens the path again, which must have meant this file.
        await checkFile(path, extent);
        yield block;
      }
      isWhole = true;
    } catch (error) {
      if (error instanceof CompletionError) throw error.cause;
      if (error instanceof TypeError || error instanceof RangeError || error instanceof FileChangedError) throw error;
      await checkFile(path, extent);
      const message = duckMessage(error);
      if (NOT_DAMAGE.test(message)) throw unreadable(path, message);
      throw new DamagedInputError(`the Parquet data is damaged (${printable(message.split('\n')[0]).slice(0, 200)})`);
    } finally {
      // Some failures leave DuckDB unusable.
      if (isWhole && rests === this.rests) this.spare = duck;
      else duck.database.close();
    }
  }

  /** Frees DuckDB, at once or when the read in progress ends. */
  rest(): void {
    this.rests++;
    this.spare?.database.close();
    this.spare = undefined;
  }

  private static async openDuck(): Promise<{ database: Database; sessions: Sessions }> {
    const database = await Database.open(SETTINGS);
    const streaming = await database.connect();
    await streaming.run(READ_AHEAD);
    return { database, sessions: { streaming, asking: await database.connect() } };
  }

  private async *decode(
    file: ParquetFile,
    rowsRead: number,
    schema: EventSchema,
    complete?: CompleteBlock,
  ): AsyncGenerator<Block> {
    const selections = schema.columns.map((column) => selectionOf(file.fields, column));
    const forms = selections.map(({ form }) => form);
    const decoder = new FieldDecoder(schema);
    let firstRow = rowsRead;
    const take = async (): Promise<Block> => {
      const read = decoder.take();
      // Its failure says nothing against the file, so it must not pass for damage.
      const decoded =
        (await complete?.(read).catch((cause) => Promise.reject(new CompletionError('', { cause })))) ?? read;
      const rows = decoded.rejected.map(({ line }) => firstRow + line);
      const records = rows.length > 0 ? await file.records(rows, schema.columns) : undefined;
      for (const record of decoded.rejected) record.bytes = Buffer.from(records?.get(firstRow + record.line) ?? '');
      const block = { ...blockOf([], { type: 'json' }, firstRow === rowsRead ? rowsRead : 0), decoded };
      firstRow += decoded.lineCount;
      return block;
    };
    try {
      for await (const frame of file.frames(selections, rowsRead)) {
        decoder.add(frame, forms, this.latestMicros());
        if (decoder.sizeBytes >= BLOCK_BYTES || decoder.rejectedCount >= MAX_BLOCK_REJECTIONS) yield await take();
      }
    } catch (error) {
      if (decoder.rowCount > 0) yield await take();
      throw error;
    }
    if (decoder.rowCount > 0) yield await take();
  }
}
