import type {
  GroupedQuery,
  GroupTable,
  LiveRows,
  LogEntry,
  PartitionProgress,
  Publication,
  StateChange,
  StoredResult,
} from '@tidemark/engine';

/** Small texts by key: source positions, the coordinator's state, the catalog. In an update, null deletes. */
export type Notes = ReadonlyMap<string, string>;
export type NoteUpdates = ReadonlyMap<string, string | null>;

export interface Append {
  partition: number;
  entry: LogEntry;
}

/** What ingest writes. */
export interface EventLog {
  readonly partitionCount: number;
  notes(): Promise<Notes>;
  /** The notes are never stored without the entries. */
  append(appends: readonly Append[], notes: NoteUpdates): Promise<void>;
}

/** What a worker reads and writes. */
export interface PartitionStore {
  /** The entries from `offset` on. Committed ones are gone. */
  entries(partition: number, offset: number): Promise<LogEntry[]>;
  progress(): Promise<PartitionProgress[]>;
  /** Refuses a change that does not begin at the partition's offset. The store takes over the change's tables. */
  commit(partition: number, change: StateChange): Promise<void>;
}

export interface PaneSummary {
  startMicros: number;
  /** It has events that no publication has covered. */
  isChanged: boolean;
}

/** A pane, merged over the partitions. Valid until the next commit. */
export interface PaneState {
  table: GroupTable;
  /** The groups that were asked for. */
  groups: Int32Array;
  version: number;
}

/** What the sealer reads and writes. */
export interface PaneStore {
  /** In order of time. */
  panes(query: GroupedQuery): Promise<PaneSummary[]>;
  readPane(query: GroupedQuery, startMicros: number, which: 'all' | 'changed'): Promise<PaneState>;
  /** The panes that have live rows, in order of time. */
  livePanes(query: string): Promise<number[]>;
  /** A pane's live rows: all, or those of `identities` that exist. */
  liveRows(query: string, startMicros: number, identities?: readonly string[]): Promise<LiveRows>;
  publish(publication: Publication): Promise<void>;
  /** Frees a query's panes, live rows, results and counters. */
  dropQuery(query: string): Promise<void>;
}

export interface StreamBounds {
  /** Results up to this sequence are gone. */
  trimmed: number;
  /** The last result that is durable. Nothing later can be read, so a crash never takes back what a sink has shown. */
  head: number;
}

export interface Backlog {
  sizeBytes: number;
  oldestAtMs: number;
}

/** What delivery reads. */
export interface Outbox {
  bounds(stream: string): Promise<StreamBounds>;
  /** The results after `sequence` that are still there. */
  results(stream: string, sequence: number): AsyncIterable<StoredResult>;
  backlog(stream: string, sequence: number): Promise<Backlog | undefined>;
  trim(stream: string, sequence: number): Promise<void>;
  /** For a sink that has nowhere of its own to keep its mark. */
  loadMark(sink: string): Promise<number | undefined>;
  saveMark(sink: string, sequence: number): Promise<void>;
}

export interface Store extends EventLog, PartitionStore, PaneStore, Outbox {
  /** Names this body of state, so that a sink can tell its own output from another's. */
  readonly id: string;
}
