import { basename } from 'node:path';
import { MICROS_PER_DAY, MICROS_PER_HOUR, MICROS_PER_MS } from '@tidemark/common';
import type { StoredResult } from '@tidemark/engine';
import type { Column } from '@tidemark/formats';
import type { FileSinkConfig } from '@tidemark/pipeline';
import type { Feed, Sink } from '../sink.ts';
import type { FileWriter, Piece } from './file-writers.ts';
import { OutputDirectory } from './output-directory.ts';

const FOLDER_MICROS = { hour: MICROS_PER_HOUR, day: MICROS_PER_DAY, none: Number.POSITIVE_INFINITY };

/** Whose results a sink holds. */
export interface StreamIdentity {
  storeId: string;
  stream: string;
}

export function ownerOf({ storeId, stream }: StreamIdentity): string {
  return `${storeId}/${stream}`;
}

/** The store and the first result behind a file, if Tidemark named it. */
export function parsePartName(path: string): { storeId: string; firstSequence: number } | undefined {
  const match = /^part-(\d+)-([0-9a-f]{12})\.\w+$/.exec(basename(path));
  return match ? { storeId: match[2], firstSequence: Number(match[1]) } : undefined;
}

/** Rolls results into files below a directory. With the `table` feed it keeps one file, `current`, up to date. */
export class DirectorySink implements Sink {
  readonly label: string;
  readonly roll: Sink['roll'];
  private readonly directory: OutputDirectory;
  private readonly partition: FileSinkConfig['partition'];
  private mark = 0;

  constructor(
    config: FileSinkConfig,
    readonly feed: Feed,
    private readonly identity: StreamIdentity,
    private readonly columns: readonly Column[],
    private readonly writer: FileWriter,
  ) {
    this.label = config.path;
    this.roll = { sizeBytes: config.rollSizeBytes, ageMs: config.rollAgeMs };
    this.directory = new OutputDirectory(config.path, ownerOf(identity));
    this.partition = feed === 'table' ? 'none' : config.partition;
  }

  async open(): Promise<number> {
    this.mark = await this.directory.recover();
    return this.mark;
  }

  async write(results: AsyncIterable<StoredResult>): Promise<number> {
    const iterator = results[Symbol.asyncIterator]();
    const first = await iterator.next();
    if (first.done) return this.mark;
    const { sequence: firstSequence, columns } = first.value;
    let lastSequence = firstSequence;
    const pieceOf = (result: StoredResult): Piece => ({ result, folders: this.foldersOf(result) });
    // A file has one schema, so a result with other columns is left for the next.
    async function* pieces(): AsyncGenerator<Piece> {
      for (let next = first as IteratorResult<StoredResult>; !next.done; next = await iterator.next()) {
        if (JSON.stringify(next.value.columns) !== JSON.stringify(columns)) return;
        lastSequence = next.value.sequence;
        yield pieceOf(next.value);
      }
    }

    const files = new Map<string, string>();
    const stem =
      this.feed === 'table' ? 'current' : `part-${String(firstSequence).padStart(10, '0')}-${this.identity.storeId}`;
    const pathOf = (folder: number): string => {
      const staged = this.directory.stagingPath(`${firstSequence}-${folder}`);
      files.set(staged, `${this.folderName(folder)}${stem}.${this.writer.extension}`);
      return staged;
    };
    try {
      await this.writer.write(columns ?? this.columns, pieces(), pathOf);
    } finally {
      await iterator.return?.();
    }
    await this.directory.publish(files, this.mark, lastSequence);
    this.mark = lastSequence;
    return lastSequence;
  }

  /** Rows without a time go by when they were made. */
  private foldersOf({ rows, times, createdAtMs }: StoredResult): Int32Array {
    const step = FOLDER_MICROS[this.partition];
    if (times) return new Int32Array(times.map((micros) => Math.floor(micros / step)));
    return new Int32Array(Math.max(rows.rowCount, this.feed === 'changes' ? 1 : 0)).fill(
      Math.floor((createdAtMs * MICROS_PER_MS) / step),
    );
  }

  private folderName(folder: number): string {
    if (this.partition === 'none') return '';
    const iso = new Date((folder * FOLDER_MICROS[this.partition]) / MICROS_PER_MS).toISOString();
    return `date=${iso.slice(0, 10)}/${this.partition === 'hour' ? `hour=${iso.slice(11, 13)}/` : ''}`;
  }
}
