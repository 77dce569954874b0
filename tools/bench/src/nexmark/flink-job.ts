// What Flink is asked to run for a query.

import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { FLINK_SETTINGS, FLINK_TYPES } from '../engines/flink.ts';
import { columnList } from '../workloads/workload.ts';
import { EVENTS_PER_BATCH } from './input.ts';
import { findInputColumns } from './queries/query.ts';
import type { Job } from './runner.ts';
import { LABELS, type Stream, WATERMARK_SECONDS } from './streams.ts';

/** Splitting distinct aggregates is left off: on two cores it cost q15 and q16 more CPU time. */
const SETTINGS = {
  ...FLINK_SETTINGS,
  'table.exec.mini-batch.enabled': 'true',
  'table.exec.mini-batch.allow-latency': '2 s',
  'table.exec.mini-batch.size': EVENTS_PER_BATCH,
};

function defineSource({ query, input }: Job, stream: Stream): string {
  const columns = columnList(findInputColumns(query, stream), { ...FLINK_TYPES, timestamp: 'TIMESTAMP_LTZ(3)' });
  return `CREATE TABLE ${stream} (${columns}, WATERMARK FOR date_time AS date_time - INTERVAL '${WATERMARK_SECONDS}' SECOND)
    WITH ('connector' = 'ordered-files', 'path' = '${join(input.directory, stream)}', 'format' = 'json',
      'json.timestamp-format.standard' = 'ISO-8601')`;
}

function defineSink({ query, directory }: Job): string {
  const folders = query.isPartitioned ? ', `date` STRING, `hour` STRING) PARTITIONED BY (`date`, `hour`' : '';
  return `CREATE TABLE output (${columnList(query.columns, FLINK_TYPES)}${folders})
    WITH ('connector' = 'filesystem', 'path' = '${pathToFileURL(join(directory, 'output'))}',
      'format' = 'json-lines', 'json-lines.updating' = '${query.key !== undefined}')`;
}

/** In the form that python/flink_job.py takes. */
export function describeFlinkJob(job: Job): object {
  const { query, input, directory } = job;
  return {
    settings: {
      ...SETTINGS,
      'execution.checkpointing.dir': pathToFileURL(join(directory, 'checkpoints')).href,
      'io.tmp.dirs': directory,
    },
    definitions: [
      ...query.streams.map((stream) => defineSource(job, stream)),
      `CREATE TABLE labels (id BIGINT, label STRING) WITH ('connector' = 'labels', 'path' = '${join(input.directory, LABELS.file)}')`,
      defineSink(job),
    ],
    inserts: [`INSERT INTO output ${query.flink}`],
  };
}
