// A checkpoint is a record file of envelopes: `start`, then log entries, journal records, panes, live rows and seal progress,
// then `end`. A pane's parts are the frames of its partial, whose layout is that of the `layout` record before it.
//
// Version 1 has no `layout` records.

import { replaceFile, withFile } from '@tidemark/disk';
import type { PartialLayout, SealProgress } from '@tidemark/engine';
import { decodeEntry, encodeEntry } from '@tidemark/engine';
import type { Vector } from '@tidemark/formats';
import {
  asBuffer,
  bytesAt,
  CorruptDataError,
  decodeFrame,
  packEnvelope,
  unpackEnvelope,
  VectorBuilder,
} from '@tidemark/formats';
import { Pane } from '../pane.ts';
import { checkFileHeader, FILE_HEADER_BYTES, fileHeader, readRecord, recordParts, withPath } from '../record-file.ts';
import { MemoryPartition, type PartitionRecord } from './memory-partition.ts';
import { QueryState } from './query-state.ts';
import type { TopicState } from './topic-files.ts';

const CHECKPOINT = { magic: 'tidemark-ckp', version: 2, title: 'the checkpoint' };
/** Small records are gathered to about this size, since a backfill can hold many thousands of panes. */
const WRITE_BYTES = 1 << 20;

/** All that the embedded store holds in memory. */
export interface Snapshot {
  id: string;
  metadata: Map<string, string>;
  /** Counts this state's checkpoints, and names the write-ahead log that follows this one. */
  number: number;
  highWater: Map<string, number>;
  partitions: MemoryPartition[];
  queries: Map<string, QueryState>;
  topics: [name: string, state: TopicState][];
}

/** Its names are stored: `notes` is the metadata, `peaks` the high-water marks, and `streams` the outbox's topics. */
type RecordHeader =
  | {
      type: 'start';
      id: string;
      number: number;
      notes: [string, string][];
      peaks: [string, number][];
      partitions: PartitionRecord[];
      streams: Snapshot['topics'];
    }
  | { type: 'entry'; partition: number }
  | { type: 'layout'; layout?: PartialLayout }
  | { type: 'pane'; query: string; startMicros: number; isChanged: boolean }
  | { type: 'live'; query: string; startMicros: number }
  | { type: 'journal'; partition: number; name: string }
  | { type: 'bookmark'; query: string; bookmark: SealProgress }
  | { type: 'end' };

/** Each character is one byte. */
function packTexts(texts: readonly string[]): Vector {
  const vector = new VectorBuilder('bytes', texts.length);
  const { offsets } = vector;
  for (let row = 0; row < texts.length; row++) offsets[row + 1] = offsets[row] + texts[row].length;
  const bytes = Buffer.allocUnsafeSlow(offsets[texts.length]);
  for (let row = 0; row < texts.length; row++) bytes.write(texts[row], offsets[row], 'latin1');
  vector.bytes = bytes;
  return vector;
}

function* payloadsOf(
  { id, number, metadata, highWater, partitions, queries, topics }: Snapshot,
  nowMs: number,
): Generator<Uint8Array> {
  const pack = packEnvelope<RecordHeader>;
  yield pack({
    type: 'start',
    id,
    number,
    notes: [...metadata],
    peaks: [...highWater],
    partitions: partitions.map((partition) => partition.record(nowMs)),
    streams: topics,
  });
  for (const [partition, { log, changelogs }] of partitions.entries()) {
    for (const [name, records] of changelogs)
      for (const record of records) yield pack({ type: 'journal', partition, name }, [record]);
    for (const entry of log) yield pack({ type: 'entry', partition }, [encodeEntry(entry)]);
  }
  let lastLayout: PartialLayout | undefined;
  for (const [query, { panes, liveRows, sealProgress, carried }] of queries) {
    if (sealProgress) yield pack({ type: 'bookmark', query, bookmark: sealProgress }, carried && [carried]);
    for (const [startMicros, pane] of panes) {
      const { layout, frames } = pane.partial();
      if (layout !== lastLayout) yield pack({ type: 'layout', layout });
      lastLayout = layout;
      yield pack({ type: 'pane', query, startMicros, isChanged: pane.isChanged }, frames);
    }
    for (const [startMicros, rows] of liveRows) {
      const vectors = [[...rows.keys()], [...rows.values()]].map(packTexts);
      yield pack({ type: 'live', query, startMicros }, [{ rowCount: rows.size, vectors }]);
    }
  }
  yield pack({ type: 'end' });
}

function* partsOf(snapshot: Snapshot, nowMs: number): Generator<Uint8Array> {
  let gathered: Uint8Array[] = [fileHeader(CHECKPOINT)];
  let gatheredBytes = 0;
  let index = 0;
  for (const payload of payloadsOf(snapshot, nowMs)) {
    const [header] = recordParts(payload, index++);
    gatheredBytes += payload.length;
    if (gatheredBytes < WRITE_BYTES) gathered.push(header, payload);
    else {
      yield* [Buffer.concat([...gathered, header]), payload];
      gathered = [];
      gatheredBytes = 0;
    }
  }
  yield Buffer.concat(gathered);
}

/** The snapshot must not change until this returns. */
export function writeCheckpoint(path: string, snapshot: Snapshot, nowMs: number): Promise<void> {
  return replaceFile(path, partsOf(snapshot, nowMs));
}

function restoreRecord(snapshot: Snapshot, header: RecordHeader, parts: Uint8Array[], layout?: PartialLayout): void {
  if (header.type === 'entry') snapshot.partitions[header.partition].push(decodeEntry(parts[0]));
  if (header.type === 'journal')
    snapshot.partitions[header.partition].writeChangelog({ name: header.name, record: parts[0], isWhole: false });
  if (!('query' in header)) return;
  const state = snapshot.queries.get(header.query) ?? new QueryState();
  snapshot.queries.set(header.query, state);
  if (header.type === 'bookmark') {
    Object.assign(state, { sealProgress: header.bookmark, carried: parts[0] });
    return;
  }
  const frames = parts.map(decodeFrame);
  if (header.type === 'pane') {
    const pane = new Pane({ layout, frames });
    if (!header.isChanged) pane.changed = new Set();
    state.panes.set(header.startMicros, pane);
    return;
  }
  const [{ rowCount, vectors }] = frames;
  const textOf = (column: number, row: number): string => asBuffer(bytesAt(vectors[column], row)).toString('latin1');
  state.liveRows.set(
    header.startMicros,
    new Map(Array.from({ length: rowCount }, (_, row) => [textOf(0, row), textOf(1, row)])),
  );
}

export function readCheckpoint(path: string): Promise<Snapshot> {
  const read = withFile(path, 'r', async (file) => {
    await checkFileHeader(file, CHECKPOINT);
    const { size } = await file.stat();
    let snapshot: Snapshot | undefined;
    let layout: PartialLayout | undefined;
    for (let position = FILE_HEADER_BYTES, index = 0; ; index++) {
      const { stamp, payload, end } = await readRecord(file, position, size);
      const { header, parts } = unpackEnvelope<RecordHeader>(payload);
      if (header.type === 'start') {
        const partitions = header.partitions.map((record) => new MemoryPartition(record));
        snapshot = {
          id: header.id,
          number: header.number,
          metadata: new Map(header.notes),
          highWater: new Map(header.peaks),
          partitions,
          queries: new Map(),
          topics: header.streams,
        };
      }
      if (stamp !== index || !snapshot) throw new CorruptDataError(`record ${index} is out of place`);
      if (header.type === 'end' && end !== size) throw new CorruptDataError('it has bytes after its end');
      if (header.type === 'end') return snapshot;
      if (header.type === 'layout') layout = header.layout;
      restoreRecord(snapshot, header, parts, layout);
      position = end;
    }
  });
  return read.catch((error) => {
    throw withPath(path, error);
  });
}
