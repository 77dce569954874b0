import { availableParallelism } from 'node:os';
import { codeOf, RunError } from '@tidemark/common';
import { Database, type PipelinePlan } from '@tidemark/sql';
import { OvertakenError, StoredOutputs } from './stored-outputs.ts';

const ATTEMPTS = 5;

export function openAnalysisDatabase(): Promise<Database> {
  return Database.open({ threads: String(availableParallelism()) });
}

/** Gives `use` the outputs as of one checkpoint, and starts over if a run frees part of it meanwhile. */
export async function withOutputs<T>(
  plan: PipelinePlan,
  stateDirectory: string,
  use: (outputs: StoredOutputs) => Promise<T>,
): Promise<T> {
  for (let attempt = 0; attempt < ATTEMPTS; attempt++) {
    const database = await openAnalysisDatabase();
    let isLive = false;
    try {
      const outputs = await StoredOutputs.open(plan, stateDirectory, await database.session());
      isLive = outputs.isLive;
      return await use(outputs);
    } catch (error) {
      if (!isLive || !(error instanceof OvertakenError || codeOf(error) === 'ENOENT')) throw error;
    } finally {
      database.close();
    }
  }
  throw new RunError(
    'the running pipeline kept freeing results before they could be read.',
    'Try again when it has caught up, or stop it first.',
  );
}
