import { failureLogger, type Service } from '@tidemark/cluster';
import type { Log, Sample } from '@tidemark/common';
import { Loop } from '@tidemark/concurrency';
import type { Tasks } from '@tidemark/run';
import {
  type Compute,
  type Kind,
  type QueuePlace,
  TaskDesk,
  TaskQueue,
  TaskRunner,
  type TaskTable,
} from '@tidemark/tasks';

const SWEEP_MS = 1000;

export interface TaskServiceOptions {
  pipeline: string;
  kinds: readonly Kind[];
  compute: Compute;
  /** Undefined when embedded, where tasks are run directly. */
  queue?: QueuePlace;
  log: Log;
}

/**
 * Takes and runs one pipeline's tasks. Every task reaches a runner by the same sweep of the task table, whether it is
 * new, was submitted by another process, was lost by Redis or was left by a dead runner.
 */
export class TaskService implements Service {
  readonly tasks: Tasks;
  private readonly runner: TaskRunner;
  private readonly queue?: TaskQueue;
  private readonly sweeps: Loop;
  private readonly counts: Loop;
  /** Undefined while the task table is out of reach. */
  private backlog?: { status: string; count: number }[];

  /** It closes the table when it stops. */
  constructor(
    private readonly table: TaskTable,
    private readonly options: TaskServiceOptions,
  ) {
    const { kinds, compute, queue, log } = options;
    const onFailure = failureLogger(log);
    this.runner = new TaskRunner(table, { kinds: kinds.map(({ name }) => name), compute, log, onFailure });
    this.queue = queue && new TaskQueue(queue, (id) => this.runner.attempt(id), onFailure);
    this.sweeps = new Loop(() => this.sweep().catch((error) => void onFailure(error)), SWEEP_MS, onFailure);
    this.counts = new Loop(() => this.count(), SWEEP_MS, onFailure);
    this.tasks = new TaskDesk(kinds, table, () => this.sweeps.alarm.ring());
  }

  async stop(): Promise<void> {
    await Promise.all([this.sweeps.stop(), this.counts.stop(), this.runner.stop(), this.queue?.close()]);
    await this.table.close();
  }

  samples(): Sample[] {
    const { backlog } = this;
    const labels = { pipeline: this.options.pipeline };
    const up = { name: 'task_table_up', help: 'Whether the task table answers.', labels, value: backlog ? 1 : 0 };
    const counts = (backlog ? ['queued', 'running'] : []).map((status) => ({
      name: 'tasks',
      help: 'Tasks that have not finished.',
      labels: { ...labels, status },
      value: backlog?.find((entry) => entry.status === status)?.count ?? 0,
    }));
    return [up, ...counts];
  }

  private async sweep(): Promise<undefined> {
    const due = await this.runner.due();
    if (this.queue) this.queue.offer(due);
    else for (const { id } of due) await this.runner.attempt(id);
  }

  /** Ahead of time, so that a scrape never waits for Postgres. The sweep reports a failure. */
  private async count(): Promise<undefined> {
    this.backlog = await this.table.backlog().catch(() => undefined);
  }
}
