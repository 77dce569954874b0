import { type FileHandle, stat, truncate } from 'node:fs/promises';
import { replaceFileWith, unlessMissing, withFile, writeAhead, writeDurably, writeParts } from '@tidemark/disk';
import { type ChangelogRecord, encodeEntry, loadRecord, type PartialLayout } from '@tidemark/engine';
import { type Frame, listSections, padSections } from '@tidemark/formats';
import { FILE_HEADER_BYTES, fileHeader, RECORD_HEADER_BYTES, recordParts, sumLengths } from '../../record-file.ts';
import { type BlockAddress, FileBlock } from '../spill/spill-folder.ts';
import { CHECKPOINT, type PieceHeader, type RecordHeader, type Snapshot } from './format.ts';

/** Outdated records are not worth a new file below this. */
const MIN_OUTDATED_BYTES = 64 << 10;

interface Content {
  parts: readonly (Uint8Array | Frame)[];
  /** Each stands for a record. */
  blocks?: BlockAddress[];
  /** Of a pane's partial. */
  partial?: { layout?: PartialLayout };
}

/** What the file holds of a piece. */
interface Saved {
  recordCount: number;
  sizeBytes: number;
}

interface Piece {
  header: PieceHeader;
  /** The same object for as long as the piece is only added to. */
  identity: object;
  mayContinue: boolean;
  listAfter(recordCount: number): Iterable<Content>;
}

function listPiece<Item>(
  header: PieceHeader,
  items: readonly Item[],
  toParts: (item: Item) => Content['parts'],
  identity: object = items,
): Piece {
  return {
    header,
    identity,
    mayContinue: true,
    listAfter: (count) => items.slice(count).map((item) => ({ parts: toParts(item) })),
  };
}

/** Blocks that follow one another share a record. */
function listRecords(records: readonly ChangelogRecord[]): Content[] {
  const contents: Content[] = [];
  for (const record of records) {
    const blocks = contents.at(-1)?.blocks;
    if (!(record instanceof FileBlock)) contents.push({ parts: [loadRecord(record)] });
    else if (blocks) blocks.push(record.address);
    else contents.push({ parts: [], blocks: [record.address] });
  }
  return contents;
}

function* listPieces({ partitions, queries }: Snapshot): Generator<Piece> {
  for (const [partition, { changelogs }] of partitions.entries())
    for (const [name, records] of changelogs.records)
      yield {
        header: { type: 'journal', partition, name },
        identity: records,
        mayContinue: true,
        listAfter: (count) => listRecords(records.slice(count)),
      };
  for (const [query, { panes, liveRows, sealProgress, carried }] of queries) {
    if (sealProgress) {
      const header: PieceHeader = { type: 'bookmark', query, bookmark: sealProgress };
      yield listPiece(header, carried ? [carried] : [], (state) => [state], carried);
    }
    for (const [startMicros, pane] of panes) {
      yield {
        header: { type: 'pane', query, startMicros, isChanged: pane.isChanged },
        identity: pane,
        mayContinue: pane.isContinued,
        *listAfter(count) {
          for (const partial of pane.takeUnsaved(count > 0)) yield { parts: partial.frames, partial };
        },
      };
    }
    for (const [startMicros, { batches }] of liveRows)
      yield listPiece({ type: 'live', query, startMicros }, batches, ({ upserts, removals }) => [upserts, removals]);
  }
}

/** Adds each checkpoint to the file, and begins a new file once half of it is outdated. So a checkpoint costs what changed. */
export class CheckpointWriter {
  private saved = new WeakMap<object, Saved>();
  /** 0 if the next checkpoint must begin a new file. */
  private fileBytes = 0;
  private recordCount = 0;

  constructor(private readonly path: string) {}

  /** The snapshot must not change until this returns. */
  async write(snapshot: Snapshot, nowMs: number): Promise<void> {
    const pieces = [...listPieces(snapshot)];
    const keptBytes = pieces.reduce((size, piece) => size + (this.findSaved(piece)?.sizeBytes ?? 0), 0);
    const isNewFile =
      this.fileBytes === 0 || this.fileBytes > 2 * keptBytes + MIN_OUTDATED_BYTES || !(await this.isFileAsLeft());
    try {
      if (isNewFile) await this.replace(snapshot, pieces, nowMs);
      else await this.append(snapshot, pieces, nowMs);
    } catch (error) {
      this.fileBytes = 0;
      throw error;
    }
  }

  /** Someone may have removed or replaced it, and it would then lack what a checkpoint continues. */
  private async isFileAsLeft(): Promise<boolean> {
    return (await unlessMissing(stat(this.path)))?.size === this.fileBytes;
  }

  private replace(snapshot: Snapshot, pieces: readonly Piece[], nowMs: number): Promise<void> {
    this.saved = new WeakMap();
    this.fileBytes = FILE_HEADER_BYTES + RECORD_HEADER_BYTES;
    this.recordCount = 0;
    return replaceFileWith(this.path, async (file) => {
      await writeParts(file, [fileHeader(CHECKPOINT), this.encodeLength()]);
      await writeAhead(file, this.encode(snapshot, pieces, nowMs));
      await this.writeLength(file);
    });
  }

  private async append(snapshot: Snapshot, pieces: readonly Piece[], nowMs: number): Promise<void> {
    const { path, fileBytes } = this;
    await writeDurably(path, 'a', this.encode(snapshot, pieces, nowMs)).catch(async (error) => {
      // On a full disk, half a checkpoint would keep the last free space.
      await truncate(path, fileBytes).catch(() => {});
      throw error;
    });
    await withFile(this.path, 'r+', async (file) => {
      await this.writeLength(file);
      await file.sync();
    });
  }

  private encodeLength(): Uint8Array {
    return recordParts([], this.fileBytes)[0];
  }

  /** It lies within one sector, which a disk writes whole or not at all. */
  private async writeLength(file: FileHandle): Promise<void> {
    await file.write(this.encodeLength(), 0, RECORD_HEADER_BYTES, FILE_HEADER_BYTES);
  }

  private findSaved({ identity, mayContinue }: Piece): Saved | undefined {
    return mayContinue ? this.saved.get(identity) : undefined;
  }

  private *encode(snapshot: Snapshot, pieces: readonly Piece[], nowMs: number): Generator<Uint8Array> {
    const { id, number, metadata, highWater, partitions, topics } = snapshot;
    yield* this.encodeRecord({
      type: 'start',
      id,
      number,
      notes: [...metadata],
      peaks: [...highWater],
      partitions: partitions.map((partition) => partition.record(nowMs)),
      streams: topics,
    });
    for (const [partition, { log }] of partitions.entries())
      for (const entry of log) yield* this.encodeRecord({ type: 'entry', partition }, [encodeEntry(entry)]);
    let layout: PartialLayout | undefined;
    for (const piece of pieces) {
      const earlier = this.findSaved(piece);
      let addedCount = 0;
      const startBytes = this.fileBytes;
      if (earlier) yield* this.encodeRecord({ ...piece.header, continues: true });
      for (const { parts, blocks, partial } of piece.listAfter(earlier?.recordCount ?? 0)) {
        if (partial && partial.layout !== layout) {
          layout = partial.layout;
          yield* this.encodeRecord({ type: 'layout', layout });
        }
        yield* this.encodeRecord({ ...piece.header, blocks }, parts);
        addedCount += blocks?.length ?? 1;
      }
      if (!earlier && addedCount === 0) yield* this.encodeRecord(piece.header);
      this.saved.set(piece.identity, {
        recordCount: (earlier?.recordCount ?? 0) + addedCount,
        sizeBytes: (earlier?.sizeBytes ?? 0) + (addedCount > 0 ? this.fileBytes - startBytes : 0),
      });
    }
    yield* this.encodeRecord({ type: 'end' });
  }

  private encodeRecord(header: RecordHeader, parts: Content['parts'] = []): Uint8Array[] {
    const encoded = recordParts(padSections(listSections(header, parts)), this.recordCount++);
    this.fileBytes += sumLengths(encoded);
    return encoded;
  }
}
