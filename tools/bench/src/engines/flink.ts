import { mkdir } from 'node:fs/promises';
import { availableParallelism } from 'node:os';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { inRepository, type Measurement, measure } from '../measure.ts';
import type { Input } from '../workloads/input.ts';
import { columnList, columnsOf, inputColumns } from '../workloads/workload.ts';
import type { Engine } from './engine.ts';

export const FLINK_PYTHON = inRepository('.cache/flink/bin/python');
export const FLINK_TYPES = {
  string: 'STRING',
  long: 'BIGINT',
  decimal: 'DECIMAL(23, 3)',
  boolean: 'BOOLEAN',
  timestamp: 'TIMESTAMP(3)',
};
/** The file source reads in no set order, so the delay must span the input. Its end then closes every window. */
const WATERMARK = "WATERMARK FOR event_time AS event_time - INTERVAL '2' DAY";

export const FLINK_SETTINGS = {
  'parallelism.default': availableParallelism(),
  'jobmanager.bind-host': '127.0.0.1',
  'taskmanager.bind-host': '127.0.0.1',
  'taskmanager.host': '127.0.0.1',
  'rest.address': '127.0.0.1',
  'rest.bind-address': '127.0.0.1',
  'restart-strategy.type': 'none',
  'state.backend.type': 'hashmap',
  'execution.checkpointing.interval': '30 s',
  // Windows buffer their mini-batches here. It is what Flink's default task manager has, and four times the local default.
  'taskmanager.memory.managed.size': '512m',
  'pipeline.object-reuse': 'true',
  'table.local-time-zone': 'UTC',
  'table.optimizer.agg-phase-strategy': 'TWO_PHASE',
};

export function flinkEnvironment(heapGigabytes: number, logFolder: string): Record<string, string> {
  return {
    JVM_ARGS: `-Xmx${heapGigabytes}g -XX:+UseParallelGC`,
    FLINK_LOG_DIR: logFolder,
    // Otherwise PyFlink starts a server for functions written in Python, and there are none.
    _python_worker_execution_mode: 'process',
  };
}

function definitionsOf({ workload, directory }: Input): string[] {
  const files = (path: string): string =>
    `WITH ('connector' = 'filesystem', 'path' = '${pathToFileURL(join(directory, path))}', 'format' = 'json',
      'json.timestamp-format.standard' = 'ISO-8601')`;
  const columns = columnList(inputColumns(workload), { ...FLINK_TYPES, timestamp: 'TIMESTAMP_LTZ(3)' });
  return [
    `CREATE TABLE events (${columns}, ${WATERMARK}) ${files('landing')}`,
    ...Object.entries(workload.flink.views ?? {}).map(([name, sql]) => `CREATE VIEW ${name} AS ${sql}`),
    ...Object.entries(workload.results).map(
      ([name, result]) =>
        `CREATE TABLE ${name} (${columnList(columnsOf(result), FLINK_TYPES)}) ${files(`output/${name}`)}`,
    ),
  ];
}

export async function runFlink(
  directory: string,
  heapGigabytes: number,
  definitions: readonly string[],
  inserts: readonly string[],
): Promise<Measurement> {
  const scratch = join(directory, 'scratch');
  await mkdir(scratch);
  const settings = {
    ...FLINK_SETTINGS,
    'execution.checkpointing.dir': pathToFileURL(scratch).href,
    'io.tmp.dirs': scratch,
  };
  const job = JSON.stringify({ settings, definitions, inserts });
  return measure(directory, [inRepository('tools/bench/python/flink_job.py'), job], {
    command: FLINK_PYTHON,
    env: flinkEnvironment(heapGigabytes, scratch),
  });
}

export const flink: Engine = {
  name: 'flink',
  distinctError: 0,
  installer: 'tools/setup/install-flink.mjs',
  run(input) {
    const { workload, directory } = input;
    const inserts = Object.entries(workload.flink.results).map(([name, sql]) => `INSERT INTO ${name} ${sql}`);
    return runFlink(directory, workload.heapGigabytes, definitionsOf(input), inserts);
  },
};
