import { rest } from '@tidemark/concurrency';
import type { TaskWithResults } from '@tidemark/run';
import type { TaskTable } from '../table/task-table.ts';
import type { TaskRunner } from './task-runner.ts';

const POLL_MS = 100;

export interface Waiting {
  /** How long the services may all stand idle while the task is due, before `runner` takes it. */
  timeoutMs: number;
  signal: AbortSignal;
}

/** Returns the task when it has finished, or as it stands when `signal` aborts. `runner` steps in if no service does. */
export async function waitForTask(
  table: TaskTable,
  runner: TaskRunner,
  id: number,
  { timeoutMs, signal }: Waiting,
): Promise<TaskWithResults | undefined> {
  const stop = (): void => void runner.stop();
  signal.addEventListener('abort', stop);
  try {
    for (let attendedAtMs = performance.now(); ; await rest(POLL_MS, signal)) {
      const task = await table.find(id);
      if (!task || task.finishedAt || signal.aborted) return task;
      await table.expireLeases();
      if (timeoutMs > 0 && (await table.backlog()).some(({ status }) => status === 'running'))
        attendedAtMs = performance.now();
      if (performance.now() - attendedAtMs >= timeoutMs) await runner.attempt(id);
    }
  } finally {
    signal.removeEventListener('abort', stop);
  }
}
