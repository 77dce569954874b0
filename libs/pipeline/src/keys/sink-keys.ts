import { isUrl, quoted } from '@tidemark/common';
import * as z from 'zod';
import { resolveLocation } from '../locations.ts';
import type { Finding } from '../problems.ts';
import * as scalar from './scalars.ts';
import { section } from './section.ts';

const DEFAULT_ROLL_SIZE_BYTES = 64 * 2 ** 20;
const DEFAULT_ROLL_AGE_MS = { parquet: 300_000, jsonl: 10_000 };

export const fileKeys = {
  path: scalar.text.describe('The directory to write to, or s3://bucket/prefix.'),
  partition: z.enum(['hour', 'day', 'none']).optional().describe('Folders: date=/hour=, date= or none.'),
  roll: section({
    size: scalar.size.optional().describe('Write files once this much is waiting, uncompressed. Default 64MB.'),
    age: scalar.duration.optional().describe('Write files once a row has waited this long.'),
  }).optional(),
};

const keyTemplate = scalar.text.describe('A Redis key with columns in braces, such as "stats:{page}".');

const redisKeys = section({
  type: z.literal('redis'),
  url: z.string().describe('Such as redis://user:password@host:6379/0.'),
  hash: z
    .union([
      keyTemplate,
      section({
        key: keyTemplate,
        fields: z
          .union([z.array(scalar.text), z.record(z.string(), scalar.text)])
          .optional()
          .describe('A list of columns, or the column of each field. Default: those that are not in the key.'),
      }),
    ])
    .optional()
    .describe('Keeps a hash for each row.'),
  sorted_set: section({
    key: keyTemplate,
    member: scalar.text.describe('What stands for a row, with columns in braces, such as "{page}".'),
    score: scalar.text.describe('The column to rank by.'),
  })
    .optional()
    .describe('Keeps a member of a sorted set for each row.'),
  ttl: scalar.duration.optional().describe('A row expires this long after it was last written. Default: never.'),
});

export const sinkKeys = z.discriminatedUnion('type', [
  section({
    type: z.literal('console'),
    format: z.enum(['auto', 'table', 'jsonl']).default('auto').describe('auto: tables on a terminal, else JSON lines.'),
    max_rows: scalar.positiveInteger.optional().describe('Rows shown of each table. Default: all.'),
  }),
  section({ type: z.literal('jsonl'), ...fileKeys }),
  section({ type: z.literal('parquet'), ...fileKeys }),
  section({
    type: z.literal('postgres'),
    url: scalar.postgresUrl.describe('Such as postgres://user:password@host/database.'),
    table: scalar.postgresName.optional().describe("Default: the query's name. It is created if need be."),
    schema: scalar.postgresName.optional().describe('Default: the first on the search path.'),
    retention: scalar.duration
      .optional()
      .describe('Deletes windows that end this long before the last sealed one, or longer. Default: keep all.'),
  }),
  redisKeys,
]);

export type FileSinkKeys = z.output<z.ZodObject<typeof fileKeys>>;

export interface ConsoleSinkConfig {
  type: 'console';
  format: 'auto' | 'table' | 'jsonl';
  maxRows?: number;
}

export interface FileSinkConfig {
  type: 'parquet' | 'jsonl';
  /** A local path or an s3:// URL. */
  path: string;
  partition: 'hour' | 'day' | 'none';
  rollSizeBytes: number;
  rollAgeMs: number;
  line: number;
}

export interface PostgresSinkConfig {
  type: 'postgres';
  /** May hold a password. */
  url: string;
  table: string;
  schema?: string;
  /** Of event time. Undefined: no window is ever deleted. */
  retentionMs?: number;
  line: number;
}

export interface RedisSinkConfig {
  type: 'redis';
  /** May hold a password. */
  url: string;
  hash?: { key: string; fields?: { name: string; column: string }[] };
  sortedSet?: { key: string; member: string; score: string };
  ttlMs?: number;
  line: number;
}

export type SinkConfig = ConsoleSinkConfig | FileSinkConfig | PostgresSinkConfig | RedisSinkConfig;

/** Whether the sink's path names one file that grows, and not a directory of files. */
export function isSingleFile({ type, path }: Pick<FileSinkConfig, 'type' | 'path'>): boolean {
  return type === 'jsonl' && !isUrl(path) && /\.(jsonl?|ndjson)$/i.test(path);
}

export function resolveFileSink(
  type: FileSinkConfig['type'],
  keys: FileSinkKeys,
  directory: string,
  line: number,
): FileSinkConfig {
  return {
    type,
    path: resolveLocation(directory, keys.path),
    partition: keys.partition ?? (type === 'parquet' ? 'hour' : 'none'),
    rollSizeBytes: keys.roll?.size ?? DEFAULT_ROLL_SIZE_BYTES,
    rollAgeMs: keys.roll?.age ?? (isSingleFile({ type, path: keys.path }) ? 0 : DEFAULT_ROLL_AGE_MS[type]),
    line,
  };
}

function resolveHash(hash: z.output<typeof redisKeys>['hash']): RedisSinkConfig['hash'] {
  if (typeof hash === 'string') return { key: hash };
  if (!hash?.fields) return hash && { key: hash.key };
  const pairs = Array.isArray(hash.fields) ? hash.fields.map((name) => [name, name]) : Object.entries(hash.fields);
  return { key: hash.key, fields: pairs.map(([name, column]) => ({ name, column })) };
}

export function resolveSink(
  sink: z.output<typeof sinkKeys>,
  query: string,
  directory: string,
  line: number,
): SinkConfig {
  if (sink.type === 'console') return { type: 'console', format: sink.format, maxRows: sink.max_rows };
  if (sink.type === 'postgres') {
    const { url, table = query, schema, retention: retentionMs } = sink;
    return { type: 'postgres', url, table, schema, retentionMs, line };
  }
  if (sink.type === 'redis') {
    const { url, hash, sorted_set: sortedSet, ttl: ttlMs } = sink;
    return { type: 'redis', url, hash: resolveHash(hash), sortedSet, ttlMs, line };
  }
  return resolveFileSink(sink.type, sink, directory, line);
}

/** The keys that a sink writes, whatever the columns in them are called. */
function keyPatternsOf({ hash, sortedSet }: RedisSinkConfig): string[] {
  return [hash, sortedSet].flatMap((target) =>
    target ? [target.key.replace(/\{\{|\}\}|(\{[^{}]*\})/g, (text, column) => (column ? '{}' : text))] : [],
  );
}

/** A fixed key of one sink that some row of the other could take for its own. */
function keyAtRisk(fixed: RedisSinkConfig, other: RedisSinkConfig): string | undefined {
  const literal = (text: string): string => text.replace(/[^\w]/g, '\\$&');
  // In a key, a value's colons and braces are encoded.
  const shapes = keyPatternsOf(other).map(
    (pattern) => new RegExp(`^${pattern.split('{}').map(literal).join('[^:{}]*')}$`),
  );
  return keyPatternsOf(fixed).find((key) => !key.includes('{}') && shapes.some((shape) => shape.test(key)));
}

function* redisFindings(sinks: readonly RedisSinkConfig[]): Generator<Finding> {
  for (const [index, sink] of sinks.entries()) {
    const { line, url, hash, ttlMs } = sink;
    const patterns = keyPatternsOf(sink);
    if (patterns.length === 0)
      yield [line, 'this Redis sink has nothing to write.', 'Give it a `hash`, a `sorted_set` or both.'];
    else if (patterns[0] === patterns[1])
      yield [line, 'the hash and the sorted set have the same key.', 'Give each its own.'];
    if (hash?.fields?.length === 0)
      yield [line, '`hash.fields` is empty.', 'Name some columns, or leave it out to write them all.'];
    if (ttlMs === 0) yield [line, 'a `ttl` of 0 would keep nothing.', 'Leave it out to keep rows for ever.'];
    const other = sinks
      .slice(0, index)
      .find((earlier) => earlier.url === url && keyPatternsOf(earlier).some((pattern) => patterns.includes(pattern)));
    if (other) yield [line, `this sink shares its keys with the one on line ${other.line}.`, 'Give each its own.'];
    for (const earlier of other ? [] : sinks.slice(0, index)) {
      const key = earlier.url === url && (keyAtRisk(sink, earlier) ?? keyAtRisk(earlier, sink));
      if (key)
        yield [
          line,
          `this sink and the one on line ${earlier.line} could both write the key ${quoted(key)}.`,
          'Give each a prefix of its own.',
        ];
    }
  }
}

export function* sinkFindings(sinks: readonly SinkConfig[]): Generator<Finding> {
  yield* redisFindings(sinks.filter((sink) => sink.type === 'redis'));
  const tables = sinks.filter((sink) => sink.type === 'postgres');
  for (const [index, { url, schema, table, retentionMs, line }] of tables.entries()) {
    if (retentionMs === 0)
      yield [
        line,
        'a `retention` of 0 would keep no sealed window.',
        "Give the window's size or slide to keep the last one.",
      ];
    const other = tables
      .slice(0, index)
      .find((sink) => sink.url === url && sink.schema === schema && sink.table === table);
    if (other) yield [line, `this sink shares its table with the one on line ${other.line}.`, 'Give each its own.'];
  }
}
