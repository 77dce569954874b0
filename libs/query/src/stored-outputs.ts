import { type Catalog, readCatalog } from '@tidemark/catalog';
import { RunError } from '@tidemark/common';
import { type Folder, openFolder } from '@tidemark/disk';
import { ARCHIVE_COLUMNS, TOPICS } from '@tidemark/engine';
import type { Column, Frame } from '@tidemark/formats';
import { explainRepair, ResultScan, readWaitingResults, TableScan } from '@tidemark/inspection';
import type { FileSinkConfig } from '@tidemark/pipeline';
import {
  dataFilesIn,
  feedOf,
  type Mark,
  NO_MARK,
  OutputDirectory,
  ownerOf,
  parsePartName,
  topicOf,
} from '@tidemark/sinks';
import {
  type DuckConnection,
  type PipelinePlan,
  type QueryPlan,
  quoteFileToRead,
  quoteName,
  type StreamPlan,
} from '@tidemark/sql';
import type { Store } from '@tidemark/store';

/** A run that goes on can trim what a reader was about to read. */
export class OvertakenError extends Error {}

export function listParquetSinks({ config }: QueryPlan): FileSinkConfig[] {
  return config.sinks.filter((sink): sink is FileSinkConfig => sink.type === 'parquet');
}

/** A way to read a pipeline's state without changing it. */
export interface StateReader {
  location: string;
  /** Undefined if there is none. It throws a StateLostError if there was one, and Redis has lost it or gone back. */
  open(): Promise<Store | undefined>;
  /** Whether a run is going on. */
  isLive(): Promise<boolean>;
  /** Whether what `open` gives stays as it is during a run. */
  isSnapshot: boolean;
}

/** Throws if the state that was read has since been lost, which a reader of Redis may take for the end of the data. */
export async function confirmState(reader: StateReader, store: Store | undefined): Promise<void> {
  if (reader.isSnapshot || !store || (await reader.open())?.id === store.id) return;
  throw new RunError(`the state in ${reader.location} was lost or replaced while it was being read.`, 'Try again.');
}

export interface StoredTable {
  /** A query for its rows. */
  sql: string;
  /** Why those are not all its rows, as a clause. */
  incompleteReason?: string;
}

/** A directory of Parquet files, and the topic that fills it. */
interface Output {
  path: string;
  topic: string;
  columns: readonly Column[];
  /** Undefined for an archive. */
  query?: QueryPlan;
  /** The last result from before the query was reset. */
  since: number;
}

export interface ParquetReading {
  /** Add the results that are still waiting in the outbox to be rolled into files. */
  withWaiting: boolean;
  /** Leave out files that other state wrote, or that a query wrote before it was reset. */
  onlyCurrent: boolean;
}

/** A pipeline's outputs as of one checkpoint, as DuckDB tables. It changes nothing, and may be used during a run. */
export class StoredOutputs {
  /** Files that were left out because other state wrote them, by their folder. */
  readonly foreignFiles = new Map<string, string[]>();
  private readonly folders: Folder[] = [];
  private tableCount = 0;

  private constructor(
    readonly plan: PipelinePlan,
    readonly connection: DuckConnection,
    readonly store: Store | undefined,
    readonly catalog: Catalog,
    /** A run is going on. */
    readonly isLive: boolean,
    private readonly marks: ReadonlyMap<string, Mark>,
  ) {}

  static async open(plan: PipelinePlan, reader: StateReader, connection: DuckConnection): Promise<StoredOutputs> {
    const isLive = await reader.isLive();
    const first = await reader.open();
    const directories = [
      ...plan.streams.flatMap(({ name, config: { archive } }) =>
        archive ? [{ path: archive.path, topic: TOPICS.archive(name) }] : [],
      ),
      ...plan.queries.flatMap((query) =>
        listParquetSinks(query).map((sink) => ({ path: sink.path, topic: topicOf(feedOf(sink, query), query) })),
      ),
    ];
    const marks = new Map<string, Mark>();
    for (const { path, topic } of first ? directories : [])
      marks.set(path, await readPublishedMark(path, ownerOf(first?.id ?? '', topic)));
    // Read after the marks, so that no file holds a result that the checkpoint lacks.
    const store = isLive && reader.isSnapshot ? await reader.open() : first;
    return new StoredOutputs(
      plan,
      connection,
      store,
      store ? await readCatalog(store) : { queries: [], rules: [] },
      isLive,
      marks,
    );
  }

  async close(): Promise<void> {
    for (const folder of this.folders) await folder.close();
  }

  /** Returns the name of a new table of these frames. */
  async loadTable(columns: readonly Column[], frames: Iterable<Frame> | AsyncIterable<Frame>): Promise<string> {
    const name = `__loaded${this.tableCount++}`;
    await this.connection.load(name, columns, frames);
    return name;
  }

  /** The table that the store keeps. */
  async keptTable(query: QueryPlan): Promise<StoredTable> {
    const isKept = this.catalog.queries.some(({ name }) => name === query.name);
    const scan = this.store && isKept ? new TableScan(this.store, query) : undefined;
    const name = await this.loadTable(query.output, scan?.frames() ?? []);
    return { sql: `SELECT * FROM ${name}`, incompleteReason: scan?.incompleteReason };
  }

  /** The rows of one of a query's Parquet sinks. */
  parquetTable(query: QueryPlan, sink: FileSinkConfig, reading: ParquetReading): Promise<StoredTable> {
    const since = this.catalog.queries.find(({ name }) => name === query.name)?.sinceSequence ?? 0;
    const topic = topicOf(feedOf(sink, query), query);
    return this.filesAndWaiting({ path: sink.path, topic, columns: query.output, query, since }, reading);
  }

  /** A stream's archived events. */
  archiveTable(
    { name, config, columns }: StreamPlan,
    onlyCurrent: boolean,
    extra: readonly Column[] = [],
  ): Promise<StoredTable> {
    if (!config.archive)
      throw new RunError(`stream "${name}" has no archive, so its events are not kept.`, 'Add `archive: true` to it.');
    return this.filesAndWaiting(
      {
        path: config.archive.path,
        topic: TOPICS.archive(name),
        columns: [...columns, ...ARCHIVE_COLUMNS, ...extra],
        since: 0,
      },
      { withWaiting: true, onlyCurrent },
    );
  }

  /** How long the oldest result has been waiting for this sink. */
  async waitMs(query: QueryPlan, sink: FileSinkConfig, nowMs: number): Promise<number> {
    const { sequence } = this.marks.get(sink.path) ?? NO_MARK;
    const backlog = await this.store?.backlog(topicOf(feedOf(sink, query), query), sequence);
    return backlog ? nowMs - backlog.oldestAtMs : 0;
  }

  private async filesAndWaiting(output: Output, reading: ParquetReading): Promise<StoredTable> {
    const { path, columns, since } = output;
    const mark = this.marks.get(path) ?? NO_MARK;
    // Before the files, which may take long to fetch, since a run frees these as soon as it has rolled them.
    const waiting = reading.withWaiting ? await this.readWaiting(output, mark) : { tables: [], lacksResults: false };
    const isWanted = (file: string): boolean => {
      const part = parsePartName(file);
      if (!part) return file.endsWith('.parquet');
      if (part.storeId !== this.store?.id || part.firstSequence <= since) return !reading.onlyCurrent;
      return part.firstSequence <= mark.sequence || !reading.withWaiting;
    };
    const folder = await openFolder(path);
    this.folders.push(folder);
    const names = await dataFilesIn(folder);
    this.foreignFiles.set(
      path,
      names.filter((name) => (parsePartName(name)?.storeId ?? this.store?.id) !== this.store?.id),
    );
    const files: string[] = [];
    for (const name of names.filter(isWanted)) files.push(quoteFileToRead(await folder.readablePath(name)));
    // The empty table supplies the columns that older files lack, and all of them when there are no files.
    const parts = [`SELECT * FROM ${await this.loadTable(columns, [])}`];
    if (files.length > 0)
      parts.push(`SELECT * FROM read_parquet([${files.join(', ')}], union_by_name = true, hive_partitioning = false)`);
    parts.push(...waiting.tables);
    // A column's type may have changed since older files were written.
    const casts = columns.map(({ name, type }) => `TRY_CAST(${quoteName(name)} AS ${type.sql}) AS ${quoteName(name)}`);
    return {
      sql: `SELECT ${casts.join(', ')} FROM (${parts.join(' UNION ALL BY NAME ')})`,
      incompleteReason: waiting.lacksResults
        ? `the store has freed rows that the files in ${path} do not hold`
        : reading.withWaiting && this.store
          ? await explainRepair(this.store)
          : undefined,
    };
  }

  private async readWaiting(
    { path, topic, columns: usual, query, since }: Output,
    mark: Mark,
  ): Promise<{ tables: string[]; lacksResults: boolean }> {
    const { store } = this;
    if (!store) return { tables: [], lacksResults: false };
    const scan = new ResultScan(store, topic, Math.max(mark.sequence, since));
    const results = await readWaitingResults(scan, query, mark);
    if (scan.gapCount > 0 && (await readPublishedMark(path, ownerOf(store.id, topic))).sequence !== mark.sequence)
      throw new OvertakenError();
    // A sink also records as missed the results that a reset freed, which are no part of the table.
    const hasMissed = mark.lacksResults === true && (await store.bounds(topic)).trimmed > since;
    const bySchema = new Map<string, Frame[]>();
    for (const { rows, columns = usual } of results) {
      const schema = JSON.stringify(columns);
      bySchema.set(schema, [...(bySchema.get(schema) ?? []), rows]);
    }
    const tables: string[] = [];
    for (const [schema, frames] of bySchema)
      tables.push(`SELECT * FROM ${await this.loadTable(JSON.parse(schema), frames)}`);
    return { tables, lacksResults: hasMissed || scan.gapCount > 0 };
  }
}

async function readPublishedMark(path: string, owner: string): Promise<Mark> {
  return new OutputDirectory(await openFolder(path), owner).publishedMark();
}
