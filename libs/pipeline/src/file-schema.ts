// The shape of the pipeline file. Validation and the JSON Schema for editors both come from here.

import * as z from 'zod';
import { blocklistKeys, dedupeKeys } from './keys/gate-keys.ts';
import { limitKeys } from './keys/limit-keys.ts';
import * as scalar from './keys/scalars.ts';
import { section } from './keys/section.ts';
import { fileKeys, sinkKeys } from './keys/sink-keys.ts';
import { sourceKeys } from './keys/source-keys.ts';
import { tableKeys } from './keys/table-keys.ts';
import { taskKeys } from './keys/task-keys.ts';

const column = section({
  type: scalar.declaredType,
  required: scalar.flag.optional().describe('Reject events that lack it.'),
  from: scalar.text.optional().describe('Another field name, or a nested path such as user.id.'),
  format: scalar.timeFormat.optional().describe('Timestamps: a pattern such as %d/%m/%Y %H:%M.'),
  unit: z.enum(['s', 'ms', 'us', 'ns']).optional().describe('Timestamps: the unit of numbers. Default: by magnitude.'),
});

const time = section({
  column: scalar.text.optional().describe('The timestamp column that holds event time.'),
  watermark: scalar.duration.optional().describe('How far the watermark trails the greatest event time.'),
  zone: scalar.zone.optional().describe('The zone of times written without one. Default UTC.'),
  late: z.enum(['window', 'event']).default('window').describe('Late: for a sealed window, or behind the watermark.'),
  max_future: scalar.duration.optional().describe('Reject events this far ahead of the clock. Default 1h.'),
  idle_timeout: scalar.duration.optional().describe('A split that is quiet this long stops holding the watermark.'),
  advance_when_idle: scalar.flag.optional().describe('Let the watermark of a quiet pipeline follow the clock.'),
});

const query = section({
  sql: scalar.text.describe("A SELECT, in DuckDB's dialect, over the table `events`."),
  mode: z.enum(['append', 'update', 'complete']).optional().describe('Default append, or update without a window.'),
  trigger: scalar.duration.optional().describe('The least time between two emissions. Default: after every batch.'),
  keep_results: scalar.flag.optional().describe('Keep delivered rows in the data directory. Default true.'),
  sinks: z.array(sinkKeys).optional().describe('Default: the console.'),
});

const ingest = section({
  max_body: scalar.size.optional().describe('The largest HTTP body. Default 16MB.'),
  max_backlog: scalar.size.optional().describe('Answer 429 while this much waits in the log. Default 256MB.'),
  idempotency: scalar.duration.optional().describe('How long an Idempotency-Key is remembered. Default 1h.'),
});

const checkpoints = section({
  path: scalar.text.optional().describe('A directory or s3://bucket/prefix. Default: the data directory.'),
  interval: scalar.duration.optional().describe('Default 1m. With 0, only on demand.'),
  keep: scalar.positiveInteger.optional().describe('How many to keep. Default 3.'),
});

export const pipelineFile = section({
  name: scalar.name.describe("Names the pipeline's state."),
  source: sourceKeys.describe('Where events come from.'),
  schema: z.record(z.string(), z.union([scalar.declaredType, column])).describe('The columns of the table `events`.'),
  time: time.optional().describe('Event time and the watermark.'),
  partition_by: scalar.text.optional().describe('The column whose hash picks a partition.'),
  partitions: scalar.positiveInteger.optional().describe('How many partitions a store that has several uses.'),
  dedupe: dedupeKeys.optional().describe('Drop repeated events. The first wins.'),
  blocklist: blocklistKeys.optional().describe('Block a key that sends too many events.'),
  tables: z.record(z.string(), tableKeys).optional().describe('Lookup tables for JOIN, by name.'),
  archive: z
    .union([z.boolean(), scalar.text, section(fileKeys)])
    .optional()
    .describe('Keep accepted events as Parquet: true, a path, or options.'),
  ingest: ingest.optional().describe('Limits on events sent over HTTP.'),
  limits: limitKeys.optional().describe('Limits on keys and groups.'),
  checkpoints: checkpoints.optional().describe("Copies of a cluster's state, kept outside Redis."),
  retention: scalar.size.optional().describe("How much of each query's delivered results Redis keeps. Default 16MB."),
  tasks: taskKeys.optional().describe('Batch analysis over the archive.'),
  queries: z.record(z.string(), query).describe('The queries, by name.'),
});

export type PipelineFile = z.output<typeof pipelineFile>;

export function pipelineJsonSchema(): object {
  return { title: 'Tidemark pipeline', ...z.toJSONSchema(pipelineFile, { io: 'input', target: 'draft-7' }) };
}
