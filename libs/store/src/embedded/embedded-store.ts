import { randomBytes } from 'node:crypto';
import { type FileHandle, readdir, readFile, rename, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { makeDirectory, unlessMissing } from '@tidemark/disk';
import {
  COUNTERS,
  type GroupedQuery,
  initialProgress,
  type LiveRows,
  type LogEntry,
  type Output,
  type PartitionProgress,
  type Publication,
  STREAMS,
  type StateChange,
  type StoredResult,
} from '@tidemark/engine';
import type { Append, Backlog, Notes, NoteUpdates, PaneState, PaneSummary, Store, StreamBounds } from '../store.ts';
import { readCheckpoint, type Snapshot, writeCheckpoint } from './checkpoint-file.ts';
import { isLocked, lockDirectory } from './lock.ts';
import { QueryState } from './query-state.ts';
import { damaged } from './record-file.ts';
import { StreamFiles } from './stream-files.ts';

const CHECKPOINT_FILE = 'checkpoint';
const OUTBOX_FOLDER = 'outbox';
const MARKS_FOLDER = 'marks';

export interface EmbeddedOptions {
  now: () => number;
  /** Of new state. One process gains nothing from more than one. */
  partitionCount?: number;
}

/** The directory's checkpoint. Undefined only if there is no sign that it ever had one. */
async function snapshotIn(directory: string): Promise<Snapshot | undefined> {
  const names = (await unlessMissing(readdir(directory))) ?? [];
  const path = join(directory, CHECKPOINT_FILE);
  if (names.includes(CHECKPOINT_FILE)) return readCheckpoint(path);
  if (names.includes(OUTBOX_FOLDER)) throw damaged(path, 'it is missing, though the rest of the state is there');
  return undefined;
}

/**
 * State in memory, made durable by checkpoints. After a crash it is exactly what the last checkpoint held.
 * Its owner makes one change at a time, and none during a checkpoint; the outbox may be read and trimmed at any time.
 */
export class EmbeddedStore implements Store {
  /** Something has changed that the last checkpoint does not hold. */
  isDirty = false;
  private readonly streams = new Map<string, StreamFiles>();

  private constructor(
    private readonly directory: string,
    private readonly state: Snapshot,
    private readonly now: () => number,
    private readonly lock?: FileHandle,
  ) {
    for (const [name, stream] of state.streams)
      this.streams.set(name, new StreamFiles(join(directory, OUTBOX_FOLDER, name), stream));
  }

  /** Locks the directory, and takes up its state or begins a new one. */
  static async open(directory: string, { now, partitionCount = 1 }: EmbeddedOptions): Promise<EmbeddedStore> {
    await makeDirectory(directory);
    const lock = await lockDirectory(directory);
    try {
      const found = await snapshotIn(directory);
      const partitions = Array.from({ length: partitionCount }, () => ({ progress: initialProgress(), log: [] }));
      const state = found ?? {
        id: randomBytes(6).toString('hex'),
        notes: new Map(),
        partitions,
        queries: new Map(),
        streams: [],
      };
      const store = new EmbeddedStore(directory, state, now, lock);
      for (const stream of store.streams.values()) await stream.check();
      for (const stream of store.streams.values()) await stream.discardUncommitted();
      if (!found) await store.checkpoint();
      for (const folder of [OUTBOX_FOLDER, MARKS_FOLDER]) await makeDirectory(join(directory, folder));
      return store;
    } catch (error) {
      await lock.close();
      throw error;
    }
  }

  /** The last checkpoint, only to read, even while a run goes on. Undefined if the directory has no state. */
  static async inspect(directory: string): Promise<EmbeddedStore | undefined> {
    const state = await snapshotIn(directory);
    return state && new EmbeddedStore(directory, state, Date.now);
  }

  static isInUse(directory: string): Promise<boolean> {
    return isLocked(directory);
  }

  get id(): string {
    return this.state.id;
  }

  get partitionCount(): number {
    return this.state.partitions.length;
  }

  async checkpoint(): Promise<void> {
    this.isDirty = false;
    const streams: Snapshot['streams'] = [];
    for (const [name, stream] of [...this.streams]) streams.push([name, await stream.prepare()]);
    await writeCheckpoint(join(this.directory, CHECKPOINT_FILE), { ...this.state, streams });
    for (const [name, state] of streams) await this.stream(name).confirm(state);
  }

  async close(): Promise<void> {
    await this.lock?.close();
  }

  async notes(): Promise<Notes> {
    return new Map(this.state.notes);
  }

  async append(appends: readonly Append[], notes: NoteUpdates): Promise<void> {
    for (const { partition, entry } of appends) this.state.partitions[partition].log.push(entry);
    this.isDirty ||= appends.length > 0;
    for (const [key, value] of notes) {
      this.isDirty ||= value !== (this.state.notes.get(key) ?? null);
      if (value === null) this.state.notes.delete(key);
      else this.state.notes.set(key, value);
    }
  }

  async entries(partition: number, offset: number): Promise<LogEntry[]> {
    const { log, progress } = this.state.partitions[partition];
    return log.slice(offset - progress.offset);
  }

  async progress(): Promise<PartitionProgress[]> {
    return this.state.partitions.map(({ progress }) => structuredClone(progress));
  }

  async commit(partition: number, { fromOffset, progress, panes, outputs }: StateChange): Promise<void> {
    const state = this.state.partitions[partition];
    if (fromOffset !== state.progress.offset)
      throw new Error(`a change from offset ${fromOffset} met partition ${partition} at ${state.progress.offset}`);
    await this.appendOutputs(outputs);
    for (const pane of panes) this.query(pane.table.query.name).add(pane);
    state.log.splice(0, progress.offset - fromOffset);
    state.progress = progress;
  }

  async panes({ name }: GroupedQuery): Promise<PaneSummary[]> {
    const summaries = [...this.query(name).panes].map(([startMicros, { isChanged }]) => ({ startMicros, isChanged }));
    return summaries.sort((a, b) => a.startMicros - b.startMicros);
  }

  async readPane(query: GroupedQuery, startMicros: number, which: 'all' | 'changed'): Promise<PaneState> {
    return this.query(query.name).read(query, startMicros, which);
  }

  async livePanes(query: string): Promise<number[]> {
    return [...this.query(query).liveRows.keys()].sort((a, b) => a - b);
  }

  async liveRows(query: string, startMicros: number, identities?: readonly string[]): Promise<LiveRows> {
    const all = this.query(query).liveRows.get(startMicros) ?? new Map<string, string>();
    const chosen: LiveRows = new Map();
    for (const identity of identities ?? all.keys()) {
      const row = all.get(identity);
      if (row !== undefined) chosen.set(identity, row);
    }
    return chosen;
  }

  async publish(publication: Publication): Promise<void> {
    await this.appendOutputs(publication.outputs);
    this.query(publication.query).publish(publication);
  }

  async dropQuery(query: string): Promise<void> {
    this.state.queries.delete(query);
    for (const stream of [STREAMS.final(query), STREAMS.changes(query)])
      this.stream(stream).trim(Number.POSITIVE_INFINITY);
    for (const { progress } of this.state.partitions) {
      for (const counter of [COUNTERS.late(query), COUNTERS.failed(query)]) delete progress.counters[counter];
    }
    this.isDirty = true;
  }

  async bounds(stream: string): Promise<StreamBounds> {
    return this.stream(stream).bounds;
  }

  results(stream: string, sequence: number): AsyncIterable<StoredResult> {
    return this.stream(stream).results(sequence);
  }

  backlog(stream: string, sequence: number): Promise<Backlog | undefined> {
    return this.stream(stream).backlog(sequence);
  }

  async trim(stream: string, sequence: number): Promise<void> {
    if (this.stream(stream).trim(sequence)) this.isDirty = true;
  }

  async loadMark(sink: string): Promise<number | undefined> {
    const text = await unlessMissing(readFile(join(this.directory, MARKS_FOLDER, sink), 'utf8'));
    const match = /^1 (\d+)$/.exec(text ?? '');
    return match ? Number(match[1]) : undefined;
  }

  /** The format's version, then the mark. Not synced: such a sink's own output would not survive a power cut either. */
  async saveMark(sink: string, sequence: number): Promise<void> {
    const path = join(this.directory, MARKS_FOLDER, sink);
    await writeFile(`${path}~`, `1 ${sequence}`);
    await rename(`${path}~`, path);
  }

  private async appendOutputs(outputs: readonly Output[]): Promise<void> {
    this.isDirty = true;
    for (const name of new Set(outputs.map(({ stream }) => stream))) {
      await this.stream(name).append(
        outputs.flatMap(({ stream, result }) => (stream === name ? [result] : [])),
        this.now(),
      );
    }
  }

  private query(name: string): QueryState {
    const state = this.state.queries.get(name) ?? new QueryState();
    this.state.queries.set(name, state);
    return state;
  }

  private stream(name: string): StreamFiles {
    const stream = this.streams.get(name) ?? new StreamFiles(join(this.directory, OUTBOX_FOLDER, name));
    this.streams.set(name, stream);
    return stream;
  }
}
