import { loadPlan } from '@tidemark/loader';
import { answerRunner, type Compute, computeInProcess, computeResults } from '@tidemark/tasks';
import type { StateFlags } from '../options/shared-options.ts';
import { withStateReader } from '../stored-state.ts';

/** It travels as a message, since the Redis URL may hold a password. */
interface Setting {
  file: string;
  flags: StateFlags;
}

/** Computes each task in a `tidemark task attempt` of its own. */
export function computeFor(file: string, { dataDir, redis, namespace, checkpointDir }: StateFlags): Compute {
  const setting: Setting = { file, flags: { dataDir, redis, namespace, checkpointDir } };
  return computeInProcess({ script: process.argv[1], args: ['task', 'attempt'], setting });
}

export function attempt(): Promise<void> {
  return answerRunner<Setting>(async ({ file, flags }, assignment) => {
    const plan = await loadPlan(file, process.env);
    return withStateReader(plan, flags, (reader) => computeResults(plan, reader, assignment));
  });
}
