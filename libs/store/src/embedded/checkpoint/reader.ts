import type { FileHandle } from 'node:fs/promises';
import { withFile } from '@tidemark/disk';
import { decodeEntry, NO_LIVE_ROWS, type PartialLayout } from '@tidemark/engine';
import { CorruptDataError, decodeFrame, unpackEnvelope } from '@tidemark/formats';
import { checkFileHeader, FILE_HEADER_BYTES, RECORD_HEADER_BYTES, readRecord, withPath } from '../../record-file.ts';
import { LiveRowTable } from '../live-row-table.ts';
import { MemoryPartition } from '../memory-partition.ts';
import { QueryState } from '../query-state.ts';
import { SavedPane } from '../saved-pane.ts';
import type { BlockAddress, SpillFolder } from '../spill/spill-folder.ts';
import { CHECKPOINT, type PieceHeader, type RecordHeader, type Snapshot, type StartHeader } from './format.ts';

interface StoredPiece {
  header: PieceHeader;
  records: { parts: Uint8Array[]; blocks?: BlockAddress[]; layout?: PartialLayout }[];
}

interface StoredCheckpoint {
  start: StartHeader;
  entries: { partition: number; encoded: Uint8Array }[];
  pieces: Map<string, StoredPiece>;
}

function namePiece(header: PieceHeader): string {
  if (header.type === 'journal') return `journal ${header.partition} ${header.name}`;
  return `${header.type} ${header.type === 'bookmark' ? '' : header.startMicros} ${header.query}`;
}

function restorePiece({ partitions, queries, spill }: Snapshot, { header, records }: StoredPiece): void {
  if (header.type === 'journal') {
    const { changelogs } = partitions[header.partition];
    for (const { parts, blocks } of records)
      for (const record of blocks?.map((address) => spill.find(address)) ?? parts) changelogs.add(header.name, record);
    return;
  }
  const state = queries.get(header.query) ?? new QueryState();
  queries.set(header.query, state);
  if (header.type === 'bookmark') {
    state.sealProgress = header.bookmark;
    state.carried = records[0]?.parts[0];
  } else if (header.type === 'pane') {
    const pane = new SavedPane(records.map(({ parts, layout }) => ({ layout, frames: parts.map(decodeFrame) })));
    if (!header.isChanged) pane.noteEmitted(pane.version);
    state.panes.set(header.startMicros, pane);
  } else {
    const table = new LiveRowTable();
    for (const { parts } of records) {
      const [upserts, removals = NO_LIVE_ROWS] = parts.map(decodeFrame);
      table.apply({ upserts, removals });
    }
    state.liveRows.set(header.startMicros, table);
  }
}

function restore({ start, entries, pieces }: StoredCheckpoint, spill: SpillFolder): Snapshot {
  const snapshot: Snapshot = {
    id: start.id,
    number: start.number,
    metadata: new Map(start.notes),
    highWater: new Map(start.peaks),
    partitions: start.partitions.map((record) => new MemoryPartition(record)),
    queries: new Map(),
    topics: start.streams,
    spill,
  };
  for (const { partition, encoded } of entries) snapshot.partitions[partition].push(decodeEntry(encoded));
  for (const piece of pieces.values()) restorePiece(snapshot, piece);
  return snapshot;
}

/** Where the file's checkpoints begin and end. */
async function readExtent(file: FileHandle): Promise<{ start: number; end: number }> {
  if ((await checkFileHeader(file, CHECKPOINT)) < 3) return { start: FILE_HEADER_BYTES, end: (await file.stat()).size };
  const start = FILE_HEADER_BYTES + RECORD_HEADER_BYTES;
  const read = (): ReturnType<typeof readRecord> => readRecord(file, FILE_HEADER_BYTES, start);
  // A run may be writing the length at this very moment.
  return { start, end: (await read().catch(read)).stamp };
}

async function readLast(file: FileHandle): Promise<StoredCheckpoint> {
  const extent = await readExtent(file);
  const limit = Math.min(extent.end, (await file.stat()).size);
  let [last, current]: (StoredCheckpoint | undefined)[] = [];
  let layout: PartialLayout | undefined;
  for (let position = extent.start, index = 0; current || !last || position < extent.end; index++) {
    const { stamp, payload, end } = await readRecord(file, position, limit);
    const { header, parts } = unpackEnvelope<RecordHeader>(payload);
    position = end;
    if (header.type === 'start') [current, layout] = [{ start: header, entries: [], pieces: new Map() }, undefined];
    if (stamp !== index || !current) throw new CorruptDataError(`record ${index} is out of place`);
    if (header.type === 'end') [last, current] = [current, undefined];
    else if (header.type === 'layout') layout = header.layout;
    else if (header.type === 'entry') current.entries.push({ partition: header.partition, encoded: parts[0] });
    else if (header.type !== 'start') {
      const name = namePiece(header);
      const records = (header.continues ? last : current)?.pieces.get(name)?.records;
      if (header.continues && !records) throw new CorruptDataError(`record ${index} continues nothing`);
      const piece = { header, records: records ?? [] };
      if (parts.length > 0 || header.blocks) piece.records.push({ parts, blocks: header.blocks, layout });
      current.pieces.set(name, piece);
    }
  }
  return last;
}

export function readCheckpoint(path: string, spill: SpillFolder): Promise<Snapshot> {
  return withFile(path, 'r', readLast)
    .then((stored) => restore(stored, spill))
    .catch((error) => {
      throw withPath(path, error);
    });
}
