import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { type Measurement, measure, TIDEMARK } from '../measure.ts';
import { measureOnRedis } from '../redis.ts';
import { CSV_TIME_FORMAT } from './input.ts';
import type { JobRun } from './job-run.ts';
import type { Field } from './jobs.ts';

const RUN = [TIDEMARK, 'run', 'pipeline.yaml', '--drain'];
const TIME = { column: 'event_time', watermark: '5m' };
const FIELDS: Record<Field, unknown> = {
  event_id: 'string',
  user_id: 'string',
  page_id: 'string',
  url: 'string',
  os: { type: 'string', from: 'device.os' },
  ms: 'long',
};

/** It has the defaults wherever it can. */
export function describePipeline({ job, input, isWide, filesPerBatch }: JobRun): object {
  const { format = 'jsonl' } = job;
  const fields = format === 'csv' ? { ...FIELDS, os: 'string' } : FIELDS;
  const events = {
    source: {
      type: 'files',
      path: join(input, format),
      format: format === 'gzip' ? 'jsonl' : format,
      max_files_per_trigger: filesPerBatch,
    },
    schema: {
      ...(isWide ? fields : Object.fromEntries(job.fields.map((name) => [name, fields[name]]))),
      event_time: format === 'csv' ? { type: 'timestamp', format: CSV_TIME_FORMAT } : 'timestamp',
    },
    time: TIME,
    dedupe: job.dedupes && { key: ['event_id'], within: '10m' },
  };
  const orders = {
    source: { type: 'files', path: join(input, 'orders'), format: 'jsonl', max_files_per_trigger: filesPerBatch },
    schema: { order_id: 'long', user_id: 'string', cents: 'long', event_time: 'timestamp' },
    time: TIME,
  };
  return {
    name: 'everyday',
    ...(job.joins === 'orders' ? { streams: { events, orders } } : events),
    tables: job.joins === 'users' ? { users: { path: join(input, 'users.csv') } } : undefined,
    queries: { result: { sql: job.tidemark, sinks: [{ type: 'parquet', path: 'output' }] } },
  };
}

function writePipeline(run: JobRun): Promise<void> {
  return writeFile(join(run.directory, 'pipeline.yaml'), JSON.stringify(describePipeline(run), null, 2));
}

export async function runEmbedded(run: JobRun): Promise<Measurement> {
  await writePipeline(run);
  return measure(run.directory, RUN);
}

export async function runOnRedis(run: JobRun): Promise<Measurement> {
  await writePipeline(run);
  return measureOnRedis(run.directory, [...RUN, '--workers', '2']);
}
