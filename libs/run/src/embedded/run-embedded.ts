import { join, resolve } from 'node:path';
import { checkExportable } from '@tidemark/inspection';
import type { Pipeline } from '@tidemark/pipeline';
import { Database, type PipelinePlan } from '@tidemark/sql';
import { EmbeddedStore } from '@tidemark/store';
import { runToEnd } from '../life-cycle.ts';
import type { RunOutcome } from '../run-options.ts';
import { EmbeddedRun, type EmbeddedRunOptions } from './embedded-run.ts';

export interface EmbeddedOptions extends EmbeddedRunOptions {
  stateDirectory: string;
  partitionCount?: number;
}

/** By default it is beside the pipeline file. */
export function dataDirectoryOf(pipeline: Pipeline, given?: string): string {
  return resolve(given ?? join(pipeline.directory, '.tidemark'));
}

/** Each pipeline has a folder of its own in the data directory. */
export function stateDirectoryOf(pipeline: Pipeline, dataDirectory?: string): string {
  return join(dataDirectoryOf(pipeline, dataDirectory), pipeline.name);
}

/** Runs a pipeline in this process, on the embedded store. */
export async function runEmbedded(plan: PipelinePlan, options: EmbeddedOptions): Promise<RunOutcome> {
  const { stateDirectory, outDirectory } = options;
  if (outDirectory !== undefined) checkExportable(plan);
  const store = await EmbeddedStore.open(stateDirectory, options);
  const database = await Database.open();
  try {
    const run = await EmbeddedRun.prepare(plan, store, database, options);
    return await runToEnd(run, options).finally(() => run.close());
  } finally {
    database.close();
    await store.close();
  }
}
