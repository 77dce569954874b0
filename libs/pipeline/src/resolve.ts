// Fills in defaults and makes paths absolute.

import { dirname, resolve } from 'node:path';
import type { PipelineDocument } from './document.ts';
import type { FileSinkKeys, PipelineFile } from './file-schema.ts';
import type {
  ColumnConfig,
  FileSinkConfig,
  Pipeline,
  QueryConfig,
  SinkConfig,
  SourceConfig,
  TimeConfig,
} from './types.ts';

const DEFAULT_MAX_FUTURE_MS = 3_600_000;
const DEFAULT_IDLE_TIMEOUT_MS = 60_000;
const DEFAULT_ROLL_SIZE_BYTES = 64 * 2 ** 20;
const DEFAULT_ROLL_AGE_MS = { parquet: 300_000, jsonl: 10_000 };

function resolveSource(source: PipelineFile['source'], directory: string): SourceConfig {
  const format = {
    type: source.format === 'jsonl' ? 'json' : source.format,
    header: source.header ?? true,
    delimiter: source.delimiter,
    encoding: source.encoding,
  } as const;
  if (source.type === 'stdin') return { type: 'stdin', format };
  return {
    type: 'files',
    format,
    path: resolve(directory, source.path),
    maxFilesPerBatch: source.max_files_per_trigger,
  };
}

function resolveColumns(schema: PipelineFile['schema'], writtenOrder: string[]): ColumnConfig[] {
  const entries = Object.entries(schema).sort(([a], [b]) => writtenOrder.indexOf(a) - writtenOrder.indexOf(b));
  return entries.map(([name, column]) =>
    'type' in column
      ? { ...column, name, required: column.required ?? false, from: column.from ?? name }
      : { name, type: column, required: false, from: name },
  );
}

function resolveTime(time: NonNullable<PipelineFile['time']>): TimeConfig {
  return {
    column: time.column,
    delayMs: time.watermark ?? 0,
    zone: time.zone ?? 'UTC',
    late: time.late,
    maxFutureMs: time.max_future ?? DEFAULT_MAX_FUTURE_MS,
    idleTimeoutMs: time.idle_timeout ?? (time.advance_when_idle ? DEFAULT_IDLE_TIMEOUT_MS : undefined),
    advanceWhenIdle: time.advance_when_idle ?? false,
  };
}

/** Whether the sink's path names one file that grows, and not a directory of files. */
export function isSingleFile({ type, path }: Pick<FileSinkConfig, 'type' | 'path'>): boolean {
  return type === 'jsonl' && /\.(jsonl?|ndjson)$/i.test(path);
}

function resolveFileSink(
  type: FileSinkConfig['type'],
  keys: FileSinkKeys,
  directory: string,
  line: number,
): FileSinkConfig {
  return {
    type,
    path: resolve(directory, keys.path),
    partition: keys.partition ?? (type === 'parquet' ? 'hour' : 'none'),
    rollSizeBytes: keys.roll?.size ?? DEFAULT_ROLL_SIZE_BYTES,
    rollAgeMs: keys.roll?.age ?? (isSingleFile({ type, path: keys.path }) ? 0 : DEFAULT_ROLL_AGE_MS[type]),
    line,
  };
}

function resolveQueries(
  queries: PipelineFile['queries'],
  directory: string,
  document: PipelineDocument,
): QueryConfig[] {
  return Object.entries(queries).map(([name, query]) => ({
    name,
    sql: query.sql,
    mode: query.mode,
    triggerMs: query.trigger ?? 0,
    keepResults: query.keep_results ?? true,
    sinks: (query.sinks ?? [{ type: 'console', format: 'auto' }]).map(
      (sink, index): SinkConfig =>
        sink.type === 'console'
          ? { type: 'console', format: sink.format, maxRows: sink.max_rows }
          : resolveFileSink(sink.type, sink, directory, document.lineOf(['queries', name, 'sinks', index])),
    ),
    sqlLine: document.lineOfText(['queries', name, 'sql']),
    modeLine: document.lineOf(['queries', name, 'mode']),
  }));
}

function archiveKeys(archive: PipelineFile['archive']): FileSinkKeys | undefined {
  if (archive === true || archive === 'true') return { path: 'archive' };
  if (archive === false || archive === 'false') return undefined;
  return typeof archive === 'string' ? { path: archive } : archive;
}

export function resolvePipeline(written: PipelineFile, file: string, document: PipelineDocument): Pipeline {
  const directory = dirname(resolve(file));
  const archive = archiveKeys(written.archive);
  return {
    name: written.name,
    file,
    directory,
    source: resolveSource(written.source, directory),
    columns: resolveColumns(written.schema, document.keysOf(['schema'])),
    time: written.time && resolveTime(written.time),
    partitionBy: written.partition_by,
    partitions: written.partitions,
    archive: archive && resolveFileSink('parquet', archive, directory, document.lineOf(['archive'])),
    queries: resolveQueries(written.queries, directory, document),
  };
}
