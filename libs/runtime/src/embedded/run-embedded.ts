import { join, resolve } from 'node:path';
import { isGrouped } from '@tidemark/engine';
import type { Pipeline } from '@tidemark/pipeline';
import { Database, type PipelinePlan } from '@tidemark/sql';
import { EmbeddedStore } from '@tidemark/store';
import { checkExportable, exportTables } from '../export-tables.ts';
import { EmbeddedRun, type RunOptions, type RunStatus } from './embedded-run.ts';

export interface EmbeddedOptions extends Omit<RunOptions, 'withoutSinks'> {
  stateDirectory: string;
  /** In place of the sinks, leave each query's table here at the end. */
  outDirectory?: string;
  partitionCount?: number;
  /** Called when the state is open, with a way to follow the run. */
  onStart?: (status: () => RunStatus) => void;
}

export interface RunOutcome extends RunStatus {
  /** Windows with events that append mode has yet to emit, in the query that has the most. */
  openWindows: number;
}

async function openWindowCount({ queries }: PipelinePlan, store: EmbeddedStore): Promise<number> {
  const appending = queries.filter(isGrouped).filter(({ mode }) => mode === 'append');
  return Math.max(0, ...(await Promise.all(appending.map(async (query) => (await store.panes(query)).length))));
}

/** Each pipeline has a folder of its own in the data directory, which by default is beside its file. */
export function stateDirectoryOf(pipeline: Pipeline, dataDirectory?: string): string {
  return join(resolve(dataDirectory ?? join(pipeline.directory, '.tidemark')), pipeline.name);
}

/** Runs a pipeline in this process, on the embedded store. */
export async function runEmbedded(plan: PipelinePlan, options: EmbeddedOptions): Promise<RunOutcome> {
  const { stateDirectory, outDirectory } = options;
  if (outDirectory !== undefined) checkExportable(plan);
  const store = await EmbeddedStore.open(stateDirectory, options);
  const database = await Database.open();
  try {
    const run = await EmbeddedRun.prepare(plan, store, database, {
      ...options,
      withoutSinks: outDirectory !== undefined,
    });
    options.onStart?.(() => run.status());
    await run.run();
    if (outDirectory !== undefined) await exportTables(plan, store, outDirectory);
    return { ...run.status(), openWindows: await openWindowCount(plan, store) };
  } finally {
    database.close();
    await store.close();
  }
}
