import { dirname } from 'node:path';
import { openFolder } from '@tidemark/disk';
import { type FileSinkConfig, isSingleFile, type SinkConfig } from '@tidemark/pipeline';
import type { Database, QueryPlan } from '@tidemark/sql';
import { ConsoleSink } from './console-sink.ts';
import { feedOf, ownerOf, topicOf } from './describe.ts';
import { DirectorySink } from './files/directory-sink.ts';
import { JsonLinesWriter } from './files/file-writers.ts';
import { OutputDirectory } from './files/output-directory.ts';
import { ParquetWriter } from './files/parquet/parquet-writer.ts';
import { SingleFileSink } from './files/single-file-sink.ts';
import { resultLines } from './result-lines.ts';
import type { DeliveryBatch, RefusedRow, Screen, Sink } from './sink.ts';

export interface SinkContext {
  storeId: string;
  database: Database;
  screen: Screen;
  /** The mark of a sink that has nowhere of its own to keep one. */
  lastSequence: () => Promise<number>;
  keepRefused: (rows: RefusedRow[]) => Promise<void>;
  warn: (message: string) => void;
}

export async function createSink(config: SinkConfig, query: QueryPlan, context: SinkContext): Promise<Sink> {
  const { storeId, database, keepRefused, warn } = context;
  const feed = feedOf(config, query);
  const owner = ownerOf(storeId, topicOf(feed, query));
  if (config.type === 'console') return new ConsoleSink(config, query, context.screen, context.lastSequence);
  if (config.type === 'postgres')
    return new (await import('./postgres/postgres-sink.ts')).PostgresSink(config, query, {
      feed,
      owner,
      keepRefused,
      warn,
    });
  if (config.type === 'redis') {
    const { RedisSink, SinkConnection } = await import('./redis/index.ts');
    return new RedisSink(config, query, new SinkConnection(config.url), { storeId, keepRefused });
  }

  const linesOf = (deliveryBatch: DeliveryBatch): Iterable<Buffer> => resultLines(query, deliveryBatch);
  if (isSingleFile(config))
    return new SingleFileSink(config, await openFolder(dirname(config.path)), feed, owner, linesOf);
  const writer =
    config.type === 'parquet'
      ? new ParquetWriter(database)
      : new JsonLinesWriter(feed === 'changes' ? linesOf : undefined);
  return new DirectorySink(config, new OutputDirectory(await openFolder(config.path), owner), {
    feed,
    storeId,
    columns: query.output,
    writer,
  });
}

export async function createArchiveSink(
  config: FileSinkConfig,
  topic: string,
  { storeId, database }: SinkContext,
): Promise<Sink> {
  const directory = new OutputDirectory(await openFolder(config.path), ownerOf(storeId, topic));
  return new DirectorySink(config, directory, {
    feed: 'final',
    storeId,
    columns: [],
    writer: new ParquetWriter(database),
  });
}
