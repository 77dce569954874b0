// Writes that no source could give again, kept from one checkpoint to the next: a record file of envelopes,
// each stamped with the time of its write.

import { type FileHandle, open, readdir, rm } from 'node:fs/promises';
import { join } from 'node:path';
import { namingPath, syncDirectory, unlessMissing } from '@tidemark/disk';
import type { MarkerEntry } from '@tidemark/engine';
import { decodeEntry, encodeEntry } from '@tidemark/engine';
import { CorruptDataError, packEnvelope, unpackEnvelope } from '@tidemark/formats';
import {
  checkFileHeader,
  FILE_HEADER_BYTES,
  fileHeader,
  peekRecord,
  readRecord,
  recordParts,
  withPath,
} from '../record-file.ts';
import type { Append } from '../store.ts';

const WAL = { magic: 'tidemark-wal', version: 1, title: 'the write-ahead log' };

export type LoggedWrite =
  | { type: 'append'; appends: readonly Append[] }
  | { type: 'claim'; partition: number; token: string; digest: string; ttlMs: number }
  | { type: 'peaks'; peaks: [string, number][] }
  | MarkerEntry;

function encodeWrite(write: LoggedWrite): Uint8Array {
  if (write.type !== 'append') return packEnvelope(write);
  const appends = write.appends.map(({ partition, guard }) => ({ partition, guard }));
  return packEnvelope(
    { ...write, appends },
    write.appends.map(({ entry }) => (entry ? encodeEntry(entry) : new Uint8Array(0))),
  );
}

function decodeWrite(payload: Uint8Array): LoggedWrite {
  const { header, parts } = unpackEnvelope<LoggedWrite>(payload);
  if (header.type !== 'append') return header;
  const entries = parts.map((part) => {
    const entry = part.length > 0 ? decodeEntry(part) : undefined;
    return entry?.type === 'marker' || entry?.type === 'relay' ? undefined : entry;
  });
  return {
    ...header,
    appends: header.appends.map((append, index) => ({
      ...append,
      entry: entries[index],
    })),
  };
}

/** A crash can cut the last record short. That one was never acknowledged; damage before it is an error. */
async function* recordsOf(file: FileHandle): AsyncGenerator<{ write: LoggedWrite; atMs: number }> {
  const { size } = await file.stat();
  if (size < FILE_HEADER_BYTES) return;
  await checkFileHeader(file, WAL);
  for (let position = FILE_HEADER_BYTES; position < size; ) {
    const start = position;
    const record = await readRecord(file, start, size).catch(async (error) => {
      const end = await peekRecord(file, start, size).then(
        (header) => header.end,
        () => size,
      );
      if (!(error instanceof CorruptDataError) || end < size) throw error;
    });
    if (!record) return;
    yield { write: decodeWrite(record.payload), atMs: record.stamp };
    position = record.end;
  }
}

export class WriteAheadLog {
  private file?: FileHandle;
  private unwritten: Uint8Array[] = [];

  /** `number` is that of the checkpoint which the log follows. */
  constructor(
    private readonly directory: string,
    public number: number,
  ) {}

  async *replay(): AsyncGenerator<{ write: LoggedWrite; atMs: number }> {
    const file = await unlessMissing(open(this.path, 'r'));
    try {
      if (file) yield* recordsOf(file);
    } catch (error) {
      throw withPath(this.path, error);
    } finally {
      await file?.close();
    }
  }

  /** The write goes to disk with the next `sync`. */
  add(write: LoggedWrite, atMs: number): void {
    this.unwritten.push(...recordParts(encodeWrite(write), atMs));
  }

  async sync(): Promise<void> {
    const isNew = !this.file;
    this.file ??= await open(this.path, 'w');
    try {
      await this.file.writeFile(Buffer.concat([...(isNew ? [fileHeader(WAL)] : []), ...this.unwritten.splice(0)]));
      await this.file.datasync();
    } catch (error) {
      throw namingPath(this.path, error);
    }
    if (isNew) await syncDirectory(this.directory);
  }

  /** The checkpoint that begins now will hold what is still unwritten. A claim that is made during it stays. */
  beginCheckpoint(): void {
    this.unwritten = [];
  }

  /** The checkpoint of this number is in place, and holds all that was logged. */
  async restartAfter(number: number): Promise<void> {
    await this.close();
    this.number = number;
    for (const name of await readdir(this.directory)) if (/^wal-\d+$/.test(name)) await rm(join(this.directory, name));
  }

  async close(): Promise<void> {
    await this.file?.close();
    this.file = undefined;
  }

  private get path(): string {
    return join(this.directory, `wal-${this.number}`);
  }
}
