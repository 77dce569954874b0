// The everyday jobs on Spark and on Flink, which are set up as for the other workloads.

import { mkdir } from 'node:fs/promises';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { runFlink } from '../engines/flink.ts';
import { runSpark } from '../engines/spark.ts';
import { CLOSING_MS } from './input.ts';
import type { RunJob } from './job-run.ts';
import type { Field, Job } from './jobs.ts';

const HEAP_GIGABYTES = 6;
const JAVA_TIME_FORMAT = 'dd/MM/yyyy HH:mm:ss';
const CSV_FIELDS: Field[] = ['event_id', 'user_id', 'page_id', 'url', 'os', 'ms'];
const FLINK_TYPES: Record<string, string> = { VARCHAR: 'STRING', HUGEINT: 'BIGINT', TIMESTAMP: 'TIMESTAMP(3)' };

/** A CSV file's columns go by their places, so it needs them all. */
function listFields({ format, fields }: Job, nested: string): string {
  const declare = (name: Field): string => {
    if (name === 'os' && format !== 'csv') return `device ${nested}`;
    return `${name} ${name === 'ms' ? 'BIGINT' : 'STRING'}`;
  };
  return (format === 'csv' ? CSV_FIELDS : fields).map(declare).join(', ');
}

const withNestedField = (sql: string): string => sql.replace(' os,', ' device.os AS os,');

export const runOnSpark: RunJob = ({ job, input, directory }) => {
  const { format = 'jsonl', joins } = job;
  if (!job.spark) return undefined;
  const events = {
    path: join(input, format),
    format: format === 'jsonl' || format === 'gzip' ? 'json' : format,
    schema: `${listFields(job, 'STRUCT<os: STRING>')}, event_time TIMESTAMP`,
    options: format === 'csv' ? { header: 'true', timestampFormat: JAVA_TIME_FORMAT } : {},
    dedupeKey: job.dedupes && ['event_id'],
  };
  const orders = {
    path: join(input, 'orders'),
    format: 'json',
    schema: 'order_id BIGINT, user_id STRING, cents BIGINT, event_time TIMESTAMP',
  };
  return runSpark(directory, HEAP_GIGABYTES, {
    streams: joins === 'orders' ? { events, orders } : { events },
    tables: joins === 'users' ? { users: join(input, 'users.csv') } : {},
    stream: withNestedField(job.spark),
    mode: job.updatesBy ? 'update' : 'append',
    results: { result: 'SELECT * FROM sealed' },
    outputFormat: 'parquet',
  });
};

export const runOnFlink: RunJob = ({ job, input, directory, columns }) => {
  const { format = 'jsonl', flink: sql } = job;
  if (!sql) return undefined;
  const connect = (path: string, options: string): string =>
    `WITH ('connector' = 'filesystem', 'path' = '${pathToFileURL(path)}', ${options})`;
  const json = "'format' = 'json', 'json.timestamp-format.standard' = 'ISO-8601'";
  // The file source reads in no set order, so the delay must span the input. Its end then closes every window.
  const watermark = "WATERMARK FOR event_time AS event_time - INTERVAL '60' DAY";
  const fields = listFields(job, 'ROW<os STRING>');
  // Flink cannot skip a header, so that row gets the closing time, which no result counts.
  const closing = new Date(CLOSING_MS).toISOString().slice(0, 19).replace('T', ' ');
  const csvTime = `written STRING, event_time AS coalesce(to_timestamp(written, '${JAVA_TIME_FORMAT}'), TIMESTAMP '${closing}')`;
  const results = Object.entries(columns).map(
    ([name, type]) => `\`${name}\` ${name === 'estimate' ? 'DOUBLE' : (FLINK_TYPES[type] ?? type)}`,
  );
  const definitions = [
    format === 'csv'
      ? `CREATE TABLE events (${fields.replace('BIGINT', 'STRING')}, ${csvTime}, ${watermark}) ${connect(join(input, format), "'format' = 'csv'")}`
      : `CREATE TABLE events (${fields}, event_time TIMESTAMP_LTZ(3), ${watermark}) ${connect(join(input, format), json)}`,
    `CREATE TABLE orders (order_id BIGINT, user_id STRING, cents BIGINT, event_time TIMESTAMP_LTZ(3), ${watermark})
      ${connect(join(input, 'orders'), json)}`,
    `CREATE TABLE \`result\` (${results}) ${connect(join(directory, 'output'), json)}`,
  ];
  if (job.dedupes) {
    definitions.push(`CREATE VIEW firsts AS SELECT page_id, event_time FROM (
      SELECT *, row_number() OVER (PARTITION BY event_id ORDER BY event_time) AS place FROM events) WHERE place = 1`);
  }
  const inserts = [`INSERT INTO \`result\` ${withNestedField(sql).replace(/\bestimate\b/, '`estimate`')}`];
  return mkdir(join(directory, 'output')).then(() => runFlink(directory, HEAP_GIGABYTES, definitions, inserts));
};
