import type { Task, TaskStatus, TaskWithResults } from '@tidemark/run';

export const TASK_STATUSES: readonly TaskStatus[] = ['queued', 'running', 'succeeded', 'failed', 'cancelled'];

/** A task as the API and `--json` give it. Stored JSON is passed on as text, so its numbers are never rounded. */
export function taskJson(task: Task): string {
  const { id, kind, status, attempts, runner, error } = task;
  const times = { submitted_at: task.submittedAt, started_at: task.startedAt, finished_at: task.finishedAt };
  const opening = JSON.stringify({ id, kind, status, attempts, runner, error, ...times }).slice(0, -1);
  return `${opening},"parameters":${task.parametersJson}}`;
}

export function taskWithResultsJson(task: TaskWithResults): string {
  return `${taskJson(task).slice(0, -1)},"results":${task.resultsJson}}`;
}
