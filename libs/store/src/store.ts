import type {
  BlocklistEntry,
  BlockStore,
  Changelogs,
  EventsEntry,
  FinishedPane,
  GroupedQuery,
  GroupTable,
  HighWaterMarks,
  Identities,
  LineRange,
  LiveRows,
  LogEntry,
  Output,
  PartitionProgress,
  Publication,
  SealProgress,
  StateChange,
  StoredResult,
} from '@tidemark/engine';

/** The right to do one job. A write under a lease that has passed to another is refused with a FencedError. */
export interface Lease {
  name: string;
  epoch: number;
}

export const LEASES = {
  source: 'source',
  sealer: 'sealer',
  setup: 'setup',
  partition: (index: number): string => `partition-${index}`,
} as const;

export interface Leases {
  /** Undefined while another owner's lease has not run out. Each success fences all earlier leases of the name. */
  acquire(name: string, owner: string, ttlMs: number): Promise<Lease | undefined>;
  renew(lease: Lease, ttlMs: number): Promise<void>;
  release(lease: Lease): Promise<void>;
  holder(name: string): Promise<string | undefined>;
}

/** The metadata in which a recovery leaves each log's end. Until workers are there again, panes may be behind the results. */
export const RECOVERED_KEY = 'recovered';

/**
 * There from a restore that nobody asked for until the results have caught up. It is empty while the source is being read
 * again, and then holds each log's end.
 */
export const REPAIR_KEY = 'repair';

/** Small texts by key, such as source positions and the catalog. In an update, null deletes. */
export type Metadata = ReadonlyMap<string, string>;
export type MetadataUpdates = ReadonlyMap<string, string | null>;

export interface Update {
  metadata?: MetadataUpdates;
  highWater?: HighWaterMarks;
  /** The high-water marks that it was worked out from, as the store gave them. It is refused if the store may have gone back since. */
  basis?: HighWaterMarks;
}

/** A place in a source: the number of an input, and the lines of it that are behind. */
export type SourcePlace = readonly [input: number, lines: number];

/** The entry covers the source from `after` to `through`. A gap before it is refused. */
export interface PlaceGuard {
  type: 'place';
  after: SourcePlace;
  through: SourcePlace;
  isUnrepeatable?: boolean;
  stream?: string;
}

/** Each token, remembered for a while, stands for some of the entry's lines. */
export interface TokenGuard {
  type: 'tokens';
  spans: readonly { token: string; lines: LineRange; ttlMs: number }[];
}

/** How a partition knows a repeat. Either way, it takes only the lines that are new to it. */
export type Guard = PlaceGuard | TokenGuard;

export interface Append {
  partition: number;
  /** Absent where the partition gets no events, and only its place moves. */
  entry?: EventsEntry | BlocklistEntry;
  guard: Guard;
}

export interface LogStatus {
  /** The number of entries ever appended. */
  end: number;
  /** The size of those that are not yet committed. */
  backlogBytes: number;
}

/** What ingest writes. Every write is safe to repeat. */
export interface EventLog {
  readonly partitionCount: number;
  /**
   * Appends, and then records the update that the appends justify. Those guarded by tokens cannot be read again from
   * a source, so they and the update's high-water marks are durable on return.
   */
  append(appends: readonly Append[], update: Update, lease?: Lease): Promise<HighWaterMarks>;
  /** Appends a marker to each partition that has none of that stream as late. `basis` is as in an update. */
  mark(watermarkMicros: number, basis?: HighWaterMarks, stream?: string): Promise<void>;
  /** Ties a token to the digest of a request, and says whether it already was, to this one or to another. */
  claim(partition: number, token: string, digest: string, ttlMs: number): Promise<'new' | 'repeat' | 'conflict'>;
  logs(): Promise<LogStatus[]>;
  metadata(): Promise<Metadata>;
  metadataValue(key: string): Promise<string | undefined>;
  /** Sets metadata and raises high-water marks in one step, and returns all the high-water marks. */
  record(update: Update, lease?: Lease): Promise<HighWaterMarks>;
}

/** What a worker reads and writes. */
export interface PartitionStore {
  /** Where operators may spill. Only a store that has it is given blocks in a commit. */
  readonly blocks?: BlockStore;
  /** Some of the entries from `offset` on; none only if there are none. Committed ones are gone. */
  entries(partition: number, offset: number): Promise<LogEntry[]>;
  progress(): Promise<PartitionProgress[]>;
  changelogs(partition: number): Promise<Changelogs>;
  /** Ignores a repeat, and refuses any other change that does not begin at the offset. It takes over the change's tables. */
  commit(lease: Lease, partition: number, change: StateChange): Promise<void>;
}

export interface PaneSummary {
  startMicros: number;
  /** It has events that no publication has covered. */
  isChanged: boolean;
}

/** A pane, merged over the partitions. Valid until the next commit. */
export interface PaneState {
  table: GroupTable;
  /** The groups that were asked for. `changed` may give more than did. */
  groups: Int32Array;
  version: number;
  /** Once these are published, the pane must be read again for the rest. */
  hasMore?: boolean;
}

/** What the sealer reads and writes. */
export interface PaneStore {
  /** In order of time. */
  panes(query: GroupedQuery): Promise<PaneSummary[]>;
  /** About how many bytes its panes and open sessions take. It goes by samples, so that a status can ask often. */
  measurePanes(query: GroupedQuery): Promise<number>;
  /** Only the sealer asks for `changed`. With `batchGroups`, the table may hold only about that many of the changed groups. */
  readPane(
    query: GroupedQuery,
    startMicros: number,
    which: 'all' | 'changed',
    batchGroups?: number,
  ): Promise<PaneState>;
  /** Merges what is new in the panes that were read for `changed`, ahead of the next reading. */
  catchUp?(query: GroupedQuery): Promise<void>;
  /** A final pane as the workers finished it. Undefined unless each partition that holds some of it did. */
  readFinished?(query: GroupedQuery, startMicros: number): Promise<FinishedPane[] | undefined>;
  /** The panes that have live rows, in order of time. */
  livePanes(query: string): Promise<number[]>;
  /** A pane's live rows: all, or those of `identities` that exist. */
  liveRows(query: string, startMicros: number, identities?: Identities): Promise<LiveRows>;
  /** The live rows of running totals that have spilled, as they are now, some at a time. Iterate it at once, and only once. */
  spilledLiveRows?(query: string): Iterable<LiveRows> | undefined;
  /** As the last publication that had one left it. */
  sealProgress(query: string): Promise<SealProgress | undefined>;
  carried(query: string): Promise<Uint8Array | undefined>;
  publish(lease: Lease, publication: Publication): Promise<void>;
  /** Brings the outputs that workers have committed into the outbox, where they are not there already. Embedded, it also relays results. */
  collect(lease: Lease): Promise<void>;
  /** Frees a query's panes, live rows, results, counters and changelogs, and those of its operators. No worker or sealer may be at work. */
  dropQuery(query: string): Promise<void>;
}

export interface TopicBounds {
  /** Results up to this sequence are gone. */
  trimmed: number;
  /** The last result that is durable. Nothing later can be read. */
  head: number;
}

export interface Backlog {
  sizeBytes: number;
  oldestAtMs: number;
}

/** What delivery reads. */
export interface Outbox {
  bounds(topic: string): Promise<TopicBounds>;
  /** Whether the topic has results that cannot be read until they are durable. */
  hasPending(topic: string): Promise<boolean>;
  /** The results after `sequence` that are still there. */
  results(topic: string, sequence: number): AsyncIterable<StoredResult>;
  backlog(topic: string, sequence: number): Promise<Backlog | undefined>;
  /** A sequence after which the topic holds about `sizeBytes`, or all that it has if that is less. */
  tail(topic: string, sizeBytes: number): Promise<number>;
  /** Adds results that come from no partition, such as a sink's dead letters. */
  addResults(outputs: readonly Output[]): Promise<void>;
  trim(topic: string, sequence: number): Promise<void>;
  /** What each sink last said of itself. For a sink with nowhere of its own to keep its mark, this is the mark. */
  sinkReports(): Promise<ReadonlyMap<string, string>>;
  reportSink(sink: string, report: string): Promise<void>;
}

interface Durable {
  /** It can lose writes or be restored, and so give results a second time that sinks already have. */
  readonly mayGoBack: boolean;
  /** Makes the log and all that is committed durable. Call it only where a commit could be made. */
  secure(): Promise<void>;
}

interface Identified {
  /** Names this body of state, so that a sink can tell its own output from another's. */
  readonly id: string;
}

export type MetadataReader = Pick<EventLog, 'metadataValue'>;

/** What each role needs. Ingest needs an EventLog. */
export type WorkerStore = PartitionStore & Pick<EventLog, 'partitionCount'> & MetadataReader & Durable;
export type SealerStore = PaneStore &
  Pick<PartitionStore, 'progress'> &
  Pick<EventLog, 'partitionCount' | 'record' | 'logs'> &
  MetadataReader &
  Durable;
export type DeliveryStore = Outbox &
  Pick<PaneStore, 'livePanes' | 'liveRows' | 'spilledLiveRows'> &
  Pick<EventLog, 'record'> &
  MetadataReader &
  Identified;

/** All of it, for what sets a pipeline up or reports on it. */
export interface Store extends Leases, EventLog, PartitionStore, PaneStore, Outbox, Durable, Identified {}
