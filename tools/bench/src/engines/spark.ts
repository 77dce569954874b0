import { availableParallelism } from 'node:os';
import { inRepository, type Measurement, measure } from '../measure.ts';
import { FILES_PER_BATCH } from '../workloads/input.ts';
import { columnList, inputColumns } from '../workloads/workload.ts';
import { type Engine, hyperLogLogError } from './engine.ts';

const TYPES = {
  string: 'STRING',
  long: 'BIGINT',
  decimal: 'DECIMAL(23, 3)',
  boolean: 'BOOLEAN',
  timestamp: 'TIMESTAMP',
};
const CORES = availableParallelism();

const SETTINGS = {
  'spark.master': `local[${CORES}]`,
  'spark.driver.host': '127.0.0.1',
  'spark.driver.bindAddress': '127.0.0.1',
  'spark.driver.extraJavaOptions': '-XX:+UseParallelGC',
  'spark.ui.enabled': 'false',
  'spark.ui.showConsoleProgress': 'false',
  'spark.local.dir': 'scratch/local',
  'spark.sql.session.timeZone': 'UTC',
  'spark.sql.shuffle.partitions': CORES,
  // On a local disk, these two halve the time spent in processes that Hadoop starts for each checkpoint file.
  'spark.sql.streaming.checkpointFileManagerClass':
    'org.apache.spark.sql.execution.streaming.checkpointing.FileSystemBasedCheckpointFileManager',
  'spark.sql.streaming.checkpoint.fileChecksum.enabled': 'false',
  'spark.sql.streaming.sessionWindow.merge.sessions.in.local.partition': 'true',
};

/** What `spark_job.py` runs. */
export interface SparkJob {
  streams: Record<string, { path: string; format: string; schema: string; options?: object; dedupeKey?: string[] }>;
  /** The path of each lookup table, in CSV. */
  tables: Record<string, string>;
  stream: string;
  mode: 'append' | 'update';
  results: Record<string, string>;
  outputFormat: 'json' | 'parquet';
}

export function runSpark(directory: string, heapGigabytes: number, job: SparkJob): Promise<Measurement> {
  const settings = { ...SETTINGS, 'spark.driver.memory': `${heapGigabytes}g` };
  const python = inRepository('.cache/spark/bin/python');
  return measure(directory, [inRepository('tools/bench/python/spark_job.py'), JSON.stringify({ ...job, settings })], {
    command: python,
    env: { SPARK_LOCAL_IP: '127.0.0.1', PYSPARK_PYTHON: python, PYSPARK_DRIVER_PYTHON: python },
  });
}

export const spark: Engine = {
  name: 'spark',
  distinctError: hyperLogLogError(2 ** 9),
  installer: 'tools/setup/install-spark.mjs',
  run({ workload, directory }) {
    const schema = columnList(inputColumns(workload), TYPES);
    return runSpark(directory, workload.heapGigabytes, {
      ...workload.spark,
      streams: {
        events: { path: 'landing', format: 'json', schema, options: { maxFilesPerTrigger: FILES_PER_BATCH } },
      },
      tables: {},
      mode: 'append',
      outputFormat: 'json',
    });
  },
};
