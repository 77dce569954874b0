// Fills in defaults and makes paths absolute.

import { dirname, resolve } from 'node:path';
import type { PipelineDocument } from './document.ts';
import type { PipelineFile } from './file-schema.ts';
import { BLOCKLIST_QUERY, resolveBlocklist, resolveDedupe } from './keys/gate-keys.ts';
import { resolveLimits } from './keys/limit-keys.ts';
import type { FileSinkKeys } from './keys/sink-keys.ts';
import { resolveFileSink, resolveSink } from './keys/sink-keys.ts';
import { resolveSource } from './keys/source-keys.ts';
import { resolveTable } from './keys/table-keys.ts';
import { resolveTasks } from './keys/task-keys.ts';
import { resolveLocation } from './locations.ts';
import type { ColumnConfig, Pipeline, QueryConfig, TimeConfig } from './types.ts';

const DEFAULT_MAX_FUTURE_MS = 3_600_000;
const DEFAULT_IDLE_TIMEOUT_MS = 60_000;
const DEFAULT_INGEST = { maxBodyBytes: 16 * 2 ** 20, maxBacklogBytes: 256 * 2 ** 20, idempotencyMs: 3_600_000 };
const DEFAULT_CHECKPOINTS = { intervalMs: 60_000, keep: 3 };
const DEFAULT_RETENTION_BYTES = 16 * 2 ** 20;

type OwnQueryConfig = Omit<QueryConfig, 'limits'>;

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

function resolveQueries(
  queries: PipelineFile['queries'],
  directory: string,
  document: PipelineDocument,
): OwnQueryConfig[] {
  return Object.entries(queries).map(([name, query]) => ({
    name,
    sql: query.sql,
    mode: query.mode,
    triggerMs: query.trigger ?? 0,
    keepResults: query.keep_results ?? true,
    sinks: (query.sinks ?? [{ type: 'console', format: 'auto' }]).map((sink, index) =>
      resolveSink(sink, name, directory, document.lineOf(['queries', name, 'sinks', index])),
    ),
    sqlLine: document.lineOfText(['queries', name, 'sql']),
    modeLine: document.lineOf(['queries', name, 'mode']),
  }));
}

/** The planner writes its SQL. */
function blocklistQuery(
  keys: PipelineFile['blocklist'],
  directory: string,
  document: PipelineDocument,
): OwnQueryConfig[] {
  if (!keys) return [];
  const line = document.lineOf(['blocklist']);
  const sinks = (keys.sinks ?? []).map((sink, index) =>
    resolveSink(sink, 'blocklist', directory, document.lineOf(['blocklist', 'sinks', index])),
  );
  return [
    {
      name: BLOCKLIST_QUERY,
      sql: '',
      mode: 'update',
      triggerMs: 0,
      keepResults: true,
      sinks,
      sqlLine: line,
      modeLine: line,
    },
  ];
}

function archiveKeys(archive: PipelineFile['archive']): FileSinkKeys | undefined {
  if (archive === true || archive === 'true') return { path: 'archive' };
  if (archive === false || archive === 'false') return undefined;
  return typeof archive === 'string' ? { path: archive } : archive;
}

export function resolvePipeline(written: PipelineFile, file: string, document: PipelineDocument): Pipeline {
  const directory = dirname(resolve(file));
  const archive = archiveKeys(written.archive);
  const { ingest, checkpoints } = written;
  const limits = resolveLimits(written.limits);
  return {
    name: written.name,
    file,
    directory,
    source: resolveSource(written.source, directory),
    columns: resolveColumns(written.schema, document.keysOf(['schema'])),
    time: written.time && resolveTime(written.time),
    partitionBy: written.partition_by,
    partitions: written.partitions,
    dedupe: written.dedupe && resolveDedupe(written.dedupe, document.lineOf(['dedupe'])),
    blocklist: written.blocklist && resolveBlocklist(written.blocklist, document.lineOf(['blocklist'])),
    tables: Object.entries(written.tables ?? {}).map(([name, keys]) =>
      resolveTable(name, keys, directory, document.lineOf(['tables', name])),
    ),
    tasks: written.tasks && resolveTasks(written.tasks, directory, document),
    archive: archive && resolveFileSink('parquet', archive, directory, document.lineOf(['archive'])),
    ingest: {
      maxBodyBytes: ingest?.max_body ?? DEFAULT_INGEST.maxBodyBytes,
      maxBacklogBytes: ingest?.max_backlog ?? DEFAULT_INGEST.maxBacklogBytes,
      idempotencyMs: ingest?.idempotency ?? DEFAULT_INGEST.idempotencyMs,
    },
    limits,
    checkpoints: {
      path: checkpoints?.path && resolveLocation(directory, checkpoints.path),
      intervalMs: checkpoints?.interval ?? DEFAULT_CHECKPOINTS.intervalMs,
      keep: checkpoints?.keep ?? DEFAULT_CHECKPOINTS.keep,
    },
    retentionBytes: written.retention ?? DEFAULT_RETENTION_BYTES,
    queries: [
      ...resolveQueries(written.queries, directory, document),
      ...blocklistQuery(written.blocklist, directory, document),
    ].map((query) => ({ ...query, limits })),
  };
}
