import { type Result, STREAMS } from '@tidemark/engine';
import type { Column } from '@tidemark/formats';
import { type FileSinkConfig, isSingleFile, type Problem } from '@tidemark/pipeline';
import type { Database, PipelinePlan, QueryPlan } from '@tidemark/sql';
import { DirectorySink, ownerOf } from './files/directory-sink.ts';
import { JsonLinesWriter, ParquetWriter } from './files/file-writers.ts';
import { SingleFileSink } from './files/single-file-sink.ts';
import { resultLines } from './result-lines.ts';
import type { Feed, Sink } from './sink.ts';

const FOLDER_KEYS = { hour: ['date', 'hour'], day: ['date'], none: [] };

/** Parquet files cannot be changed, so they get rows that are final or, where none ever is, the whole table. */
export function feedOf(config: FileSinkConfig, { mode, window }: QueryPlan): Feed {
  if (mode === 'append') return 'final';
  if (mode === 'complete') return 'table';
  if (config.type === 'jsonl') return 'changes';
  return window ? 'final' : 'table';
}

export function streamOf(feed: Feed, query: QueryPlan): string {
  return feed === 'final' ? STREAMS.final(query.name) : STREAMS.changes(query.name);
}

export async function createFileSink(
  config: FileSinkConfig,
  query: QueryPlan,
  storeId: string,
  database: Database,
): Promise<Sink> {
  const feed = feedOf(config, query);
  const identity = { storeId, stream: streamOf(feed, query) };
  const linesOf = (result: Result): Iterable<string> => resultLines(query, result);
  if (isSingleFile(config)) return new SingleFileSink(config, feed, ownerOf(identity), linesOf);
  const writer =
    config.type === 'parquet'
      ? new ParquetWriter(await database.session())
      : new JsonLinesWriter(feed === 'changes' ? linesOf : undefined);
  return new DirectorySink(config, feed, identity, query.output, writer);
}

export async function createArchiveSink(config: FileSinkConfig, storeId: string, database: Database): Promise<Sink> {
  return new DirectorySink(
    config,
    'final',
    { storeId, stream: STREAMS.archive },
    [],
    new ParquetWriter(await database.session()),
  );
}

function folderClash(config: FileSinkConfig, columns: readonly Column[]): Problem[] {
  const keys: readonly string[] = FOLDER_KEYS[config.partition];
  const clash = columns.find(({ name }) => keys.includes(name.toLowerCase()));
  if (!clash) return [];
  const what = `the column "${clash.name}" has the name of a partition folder, and readers would show the folder's value instead.`;
  return [{ line: config.line, what, remedy: 'Rename the column, or set `partition: none` here.' }];
}

/** What is wrong with the sinks, given the columns that they will receive. */
export function sinkProblems({ pipeline, columns, queries }: PipelinePlan): Problem[] {
  const ofQueries = queries.flatMap((query) =>
    query.config.sinks.flatMap((sink) =>
      sink.type === 'console' || feedOf(sink, query) === 'table' ? [] : folderClash(sink, query.output),
    ),
  );
  return [...ofQueries, ...(pipeline.archive ? folderClash(pipeline.archive, columns) : [])];
}
