// Joins Parquet files of one schema without decoding them.
//
//   file   "PAR1" | row groups and Bloom filters | footer | u32 the footer's length | "PAR1"
//
// Only the footer holds positions in the file, so the rest can be moved as it is.

import { constants, type FileHandle, rm } from 'node:fs/promises';
import { isDeepStrictEqual } from 'node:util';
import { readRange, withFile, writeParts } from '@tidemark/disk';
import { decodeStruct, encodeStruct, type Struct, type Value } from './thrift.ts';

const MAGIC = Buffer.from('PAR1');
const TRAILER_BYTES = 8;

/** The ids of fields in parquet.thrift. */
const FILE = { schema: 2, rowCount: 3, rowGroups: 4, keyValues: 5 };
const ROW_GROUP = { chunks: 1, position: 5, ordinal: 7 };
const CHUNK = { position: 2, metadata: 3, offsetIndex: 4, columnIndex: 6 };
/** Of the first data page, the index page, the dictionary and the Bloom filter. */
const METADATA_POSITIONS = [9, 10, 11, 14];

async function readFooter(file: FileHandle): Promise<{ footer: Struct; startByte: number }> {
  const endByte = (await file.stat()).size - TRAILER_BYTES;
  const sizeBytes = (await readRange(file, endByte, 4)).readUInt32LE();
  const startByte = endByte - sizeBytes;
  return { footer: decodeStruct(await readRange(file, startByte, sizeBytes)), startByte };
}

function listItems(struct: Struct | undefined, id: number): Value[] {
  return struct?.get(id)?.list?.items ?? [];
}

/** A position of zero stands for none. */
function shiftPosition(struct: Struct | undefined, id: number, shiftBytes: number): void {
  const position = struct?.get(id);
  if (position?.integer) position.integer += BigInt(shiftBytes);
}

function shiftRowGroup({ fields: rowGroup }: Value, shiftBytes: number): void {
  shiftPosition(rowGroup, ROW_GROUP.position, shiftBytes);
  rowGroup?.delete(ROW_GROUP.ordinal);
  for (const { fields: chunk } of listItems(rowGroup, ROW_GROUP.chunks)) {
    // These hold positions outside the footer. DuckDB writes none.
    if (chunk?.has(CHUNK.offsetIndex) || chunk?.has(CHUNK.columnIndex))
      throw new Error('a Parquet file with page indexes cannot be joined to another');
    shiftPosition(chunk, CHUNK.position, shiftBytes);
    for (const id of METADATA_POSITIONS) shiftPosition(chunk?.get(CHUNK.metadata)?.fields, id, shiftBytes);
  }
}

function addRowGroups(footer: Struct, added: Struct, shiftBytes: number): void {
  if ([FILE.schema, FILE.keyValues].some((id) => !isDeepStrictEqual(footer.get(id), added.get(id))))
    throw new Error('two parts of a Parquet file have different schemas');
  for (const rowGroup of listItems(added, FILE.rowGroups)) {
    shiftRowGroup(rowGroup, shiftBytes);
    listItems(footer, FILE.rowGroups).push(rowGroup);
  }
  const rowCount = footer.get(FILE.rowCount);
  if (rowCount?.integer !== undefined) rowCount.integer += added.get(FILE.rowCount)?.integer ?? 0n;
}

/** A Parquet file that takes on the rows of others. From the first `append` until `finish`, it has no footer. */
export class JoinedFile {
  private open?: { footer: Struct; sizeBytes: number };

  constructor(private readonly path: string) {}

  /** Removes the other file. */
  async append(otherPath: string): Promise<void> {
    this.open ??= await this.cutFooter();
    const { open } = this;
    const body = await withFile(otherPath, 'r', async (other) => {
      const { footer, startByte } = await readFooter(other);
      addRowGroups(open.footer, footer, open.sizeBytes - MAGIC.length);
      return readRange(other, MAGIC.length, startByte - MAGIC.length);
    });
    await this.write([body]);
    open.sizeBytes += body.length;
    await rm(otherPath);
  }

  async finish(): Promise<void> {
    if (!this.open) return;
    const footer = encodeStruct(this.open.footer);
    await this.write([footer, new Uint8Array(Uint32Array.of(footer.length).buffer), MAGIC]);
  }

  private cutFooter(): Promise<{ footer: Struct; sizeBytes: number }> {
    return withFile(this.path, 'r+', async (file) => {
      const { footer, startByte } = await readFooter(file);
      await file.truncate(startByte);
      return { footer, sizeBytes: startByte };
    });
  }

  /** It never creates the file, which another process's recovery may have removed. */
  private write(parts: Uint8Array[]): Promise<void> {
    return withFile(this.path, constants.O_WRONLY | constants.O_APPEND, (file) => writeParts(file, parts));
  }
}
