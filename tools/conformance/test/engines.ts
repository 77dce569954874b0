// Both engines behind one shape. A job is `{ mode, sql, pyspark }`, and the answer is, for each job by name, the rows
// that it emitted after each batch. Integers, decimals and times are strings, so that no digit is lost.

import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Project, startRedis, toLines } from '@tidemark/testing';
import { onTestFinished } from 'vitest';
import { openPipeline } from '../../../apps/cli/dist/library/index.js';
import { callSpark } from './spark.ts';

export const mapValues = (object, change) =>
  Object.fromEntries(Object.entries(object).map(([key, value]) => [key, change(value, key)]));

/** A batch is a list of events, or a list for each stream by name. */
const byStream = (batch) => (Array.isArray(batch) ? { events: batch } : batch);

/** With `backlog`, Spark finds all the batches waiting, and there is one list of rows for them all. */
export function onSpark({ schema, jobs, batches, backlog = false }) {
  return callSpark('run_stream', {
    // The names of Tidemark's types are Spark's too.
    schema: Object.entries(schema)
      .map(([name, type]) => `${name} ${type}`)
      .join(),
    jobs: mapValues(jobs, ({ pyspark, mode = 'append' }) => ({ code: pyspark, mode })),
    batches: batches.map((batch) => mapValues(byStream(batch), toLines)),
    backlog,
  });
}

/** `settings` are further keys of the pipeline file. */
export const pipelineOf = ({ schema, jobs, settings }) => ({
  name: 'conformance',
  source: { type: 'files', path: 'landing', max_files_per_trigger: 1 },
  schema,
  ...settings,
  queries: mapValues(jobs, ({ sql, mode = 'append' }) => ({ sql, mode })),
});

const plain = (row) => mapValues(row, (value) => (typeof value === 'bigint' ? String(value) : value));

/** A row that left the result has `removed: true`. */
export async function onTidemark({ schema, jobs, settings, batches }) {
  const text = JSON.stringify(pipelineOf({ schema, jobs, settings }));
  const emitted = mapValues(jobs, () => []);
  const onResult = mapValues(emitted, (steps) => ({ mode, rows, removed }) => {
    const earlier = steps.pop();
    const gone = removed.map((row) => ({ ...row, removed: true }));
    steps.push([...(mode === 'complete' ? [] : earlier), ...[...gone, ...rows].map(plain)]);
  });
  const dataDirectory = mkdtempSync(join(tmpdir(), 'tidemark-test-'));
  try {
    for (const batch of batches) {
      for (const steps of Object.values(emitted)) steps.push([]);
      const pipeline = await openPipeline({ text, dataDirectory, onResult, onWarning: () => {} });
      // Closing is what waits for all of a batch's results.
      await pipeline.push(batch).finally(() => pipeline.close());
    }
  } finally {
    rmSync(dataDirectory, { recursive: true });
  }
  return emitted;
}

export const STORES = ['embedded', 'Redis'];

/** Has the command read each stream from files, without a stop. Gives the text of each job's table. */
export async function runCommand({ schema, jobs, settings, batches }, store = 'embedded') {
  const { name, source, queries } = pipelineOf({ schema, jobs });
  const streams = mapValues(byStream(batches[0]), (_, path) => ({ source: { ...source, path }, schema, ...settings }));
  const project = new Project({ 'pipeline.yaml': { name, streams, partitions: 3, queries } });
  for (const [index, batch] of batches.entries())
    for (const [stream, events] of Object.entries(byStream(batch))) project.write(`${stream}/${index}.jsonl`, events);
  const redis = store === 'Redis' ? await startRedis() : undefined;
  onTestFinished(() => redis?.stop());
  await project.tidemark('run', 'pipeline.yaml', '--once', '--out', 'out', ...(redis ? ['--redis', redis.url] : []));
  return mapValues(jobs, (_, job) => project.read(`out/${job}.jsonl`));
}

export async function onBoth(scenario) {
  const [spark, tidemark] = await Promise.all([onSpark(scenario), onTidemark(scenario)]);
  return { spark, tidemark };
}
