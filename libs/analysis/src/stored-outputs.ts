import { RunError } from '@tidemark/common';
import { type Folder, openFolder } from '@tidemark/disk';
import { ARCHIVE_COLUMNS, STREAMS } from '@tidemark/engine';
import type { Column, Frame } from '@tidemark/formats';
import type { FileSinkConfig } from '@tidemark/pipeline';
import { type Catalog, readCatalog, wholeTable } from '@tidemark/runtime';
import { dataFilesIn, feedOf, OutputDirectory, ownerOf, parsePartName, streamOf } from '@tidemark/sinks';
import { type PipelinePlan, type QueryPlan, quoteFileToRead, quoteName, type Session } from '@tidemark/sql';
import type { Store } from '@tidemark/store';

/** A run that goes on can trim what a reader was about to read. */
export class OvertakenError extends Error {}

export function parquetSinksOf({ config }: QueryPlan): FileSinkConfig[] {
  return config.sinks.filter((sink): sink is FileSinkConfig => sink.type === 'parquet');
}

/** A way to read a pipeline's state without changing it. */
export interface StateReader {
  location: string;
  /** Undefined if there is none. */
  open(): Promise<Store | undefined>;
  /** Whether a run is going on. */
  isLive(): Promise<boolean>;
  /** Whether what `open` gives stays as it is during a run. */
  isSnapshot: boolean;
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
    readonly session: Session,
    readonly store: Store | undefined,
    readonly catalog: Catalog,
    /** A run is going on. */
    readonly isLive: boolean,
    private readonly marks: ReadonlyMap<string, number>,
  ) {}

  static async open(plan: PipelinePlan, reader: StateReader, session: Session): Promise<StoredOutputs> {
    const isLive = await reader.isLive();
    const first = await reader.open();
    const { archive } = plan.pipeline;
    const directories = [
      ...(archive ? [{ path: archive.path, stream: STREAMS.archive }] : []),
      ...plan.queries.flatMap((query) =>
        parquetSinksOf(query).map((sink) => ({ path: sink.path, stream: streamOf(feedOf(sink, query), query) })),
      ),
    ];
    const marks = new Map<string, number>();
    for (const { path, stream } of first ? directories : []) {
      marks.set(
        path,
        await new OutputDirectory(await openFolder(path), ownerOf(first?.id ?? '', stream)).publishedSequence(),
      );
    }
    // Read after the marks, so that no file holds a result that the checkpoint lacks.
    const store = isLive ? await reader.open() : first;
    return new StoredOutputs(
      plan,
      session,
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
  async tableOf(columns: readonly Column[], frames: Iterable<Frame> | AsyncIterable<Frame>): Promise<string> {
    const name = `__loaded${this.tableCount++}`;
    await this.session.load(name, columns, frames);
    return name;
  }

  /** A query for the table that the data directory keeps. */
  async keptTable(query: QueryPlan): Promise<string> {
    const kept = this.catalog.queries.find(({ name }) => name === query.name);
    return `SELECT * FROM ${await this.tableOf(query.output, this.store && kept ? wholeTable(this.store, query) : [])}`;
  }

  /** A query for the rows of one of a query's Parquet sinks. */
  parquetTable(query: QueryPlan, sink: FileSinkConfig, reading: ParquetReading): Promise<string> {
    const since = this.catalog.queries.find(({ name }) => name === query.name)?.sinceSequence ?? 0;
    return this.filesAndWaiting(sink.path, streamOf(feedOf(sink, query), query), query.output, since, reading);
  }

  /** A query for the archived events. */
  archiveTable(onlyCurrent: boolean): Promise<string> {
    const { pipeline, columns } = this.plan;
    if (!pipeline.archive)
      throw new RunError('the pipeline has no archive, so its events are not kept.', 'Add `archive: true` to it.');
    return this.filesAndWaiting(pipeline.archive.path, STREAMS.archive, [...columns, ...ARCHIVE_COLUMNS], 0, {
      withWaiting: true,
      onlyCurrent,
    });
  }

  /** How long the oldest result has been waiting for this sink. */
  async waitMs(query: QueryPlan, sink: FileSinkConfig, nowMs: number): Promise<number> {
    const backlog = await this.store?.backlog(streamOf(feedOf(sink, query), query), this.marks.get(sink.path) ?? 0);
    return backlog ? nowMs - backlog.oldestAtMs : 0;
  }

  private async filesAndWaiting(
    path: string,
    stream: string,
    columns: readonly Column[],
    since: number,
    reading: ParquetReading,
  ): Promise<string> {
    const mark = this.marks.get(path) ?? 0;
    const isWanted = (file: string): boolean => {
      const part = parsePartName(file);
      if (!part) return file.endsWith('.parquet');
      if (part.storeId !== this.store?.id || part.firstSequence <= since) return !reading.onlyCurrent;
      return part.firstSequence <= mark || !reading.withWaiting;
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
    const parts = [`SELECT * FROM ${await this.tableOf(columns, [])}`];
    if (files.length > 0)
      parts.push(`SELECT * FROM read_parquet([${files.join(', ')}], union_by_name = true, hive_partitioning = false)`);
    if (reading.withWaiting) parts.push(...(await this.waitingTables(stream, mark, columns)));
    // A column's type may have changed since older files were written.
    const casts = columns.map(({ name, type }) => `TRY_CAST(${quoteName(name)} AS ${type.sql}) AS ${quoteName(name)}`);
    return `SELECT ${casts.join(', ')} FROM (${parts.join(' UNION ALL BY NAME ')})`;
  }

  private async waitingTables(stream: string, mark: number, usual: readonly Column[]): Promise<string[]> {
    if (!this.store) return [];
    if (this.isLive && stream === STREAMS.archive && (await this.store.bounds(stream)).trimmed > mark)
      throw new OvertakenError();
    const bySchema = new Map<string, Frame[]>();
    for await (const { rows, columns = usual } of this.store.results(stream, mark)) {
      const schema = JSON.stringify(columns);
      bySchema.set(schema, [...(bySchema.get(schema) ?? []), rows]);
    }
    const tables: string[] = [];
    for (const [schema, frames] of bySchema)
      tables.push(`SELECT * FROM ${await this.tableOf(JSON.parse(schema), frames)}`);
    return tables;
  }
}
