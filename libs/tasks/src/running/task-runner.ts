import { hostname } from 'node:os';
import { formatDuration, type Log, messageOf, printable } from '@tidemark/common';
import { Loop, rest } from '@tidemark/concurrency';
import type { Task } from '@tidemark/run';
import type { Attempt, Outcome, TaskTable } from '../table/task-table.ts';
import type { Compute } from './attempt-process.ts';

const RENEWALS_PER_LEASE = 4;
/** A renewal is also how a runner learns that its task was cancelled. */
const MAX_RENEWAL_INTERVAL_MS = 1000;
const STORE_RETRY_MS = 500;

export interface RunnerOptions {
  /** It leaves other kinds alone, since a runner with a newer pipeline file may know them. */
  kinds: readonly string[];
  compute: Compute;
  log: Log;
  /** Hears of failures to reach the task table. */
  onFailure: (error: unknown) => void;
}

/** Makes attempts at tasks, each under a lease that it renews for as long as the attempt lasts. */
export class TaskRunner {
  private readonly name = `process ${process.pid} on ${hostname()}`;
  private readonly stopping = new AbortController();
  private readonly underWay = new Set<Promise<void>>();

  constructor(
    private readonly table: TaskTable,
    private readonly options: RunnerOptions,
  ) {}

  /** The tasks that it could start now, those of dead runners included. */
  async due(): Promise<Attempt[]> {
    await this.table.expireLeases();
    return this.table.due(this.options.kinds);
  }

  /** Does nothing unless the task is due, so it is safe to ask twice, or to ask two runners. It never rejects. */
  async attempt(id: number): Promise<void> {
    if (this.stopping.signal.aborted) return;
    const work = this.claimAndRun(id).catch(this.options.onFailure);
    this.underWay.add(work);
    await work;
    this.underWay.delete(work);
  }

  /** Ends any attempt, and hands its task back for another runner to start at once. */
  async stop(): Promise<void> {
    this.stopping.abort();
    await Promise.all(this.underWay);
  }

  private async claimAndRun(id: number): Promise<void> {
    const { kinds, log, onFailure } = this.options;
    const task = await this.table.claim(id, kinds, this.name);
    if (!task) return;
    log.info(`Task ${id} (${task.kind}) began attempt ${task.attempts}.`);
    const lost = new AbortController();
    const renew = async (): Promise<undefined> => {
      if ((await this.table.renew(task).catch(onFailure)) === false) lost.abort();
    };
    const intervalMs = Math.min(MAX_RENEWAL_INTERVAL_MS, this.table.config.leaseMs / RENEWALS_PER_LEASE);
    const renewals = new Loop(renew, intervalMs, onFailure);
    try {
      const outcome = await this.compute(task, lost.signal);
      const isStored = await this.store(task, outcome);
      if (!isStored) log.warn(`Task ${id} is no longer this runner's, so attempt ${task.attempts} is dropped.`);
      else if ('error' in outcome) log.warn(`Task ${id} ${outcome.type}: ${printable(outcome.error.split('\n')[0])}`);
      else log.info(`Task ${id} ${outcome.type === 'released' ? 'is queued again' : 'succeeded'}.`);
    } finally {
      await renewals.stop();
    }
  }

  private async compute(task: Task, lost: AbortSignal): Promise<Outcome> {
    const { timeoutMs } = this.table.config;
    const overdue = new AbortController();
    const timer = setTimeout(() => overdue.abort(), timeoutMs);
    const signal = AbortSignal.any([lost, overdue.signal, this.stopping.signal]);
    const outcome = await this.options
      .compute(task, signal)
      .catch((error): Outcome => ({ type: 'crashed', error: messageOf(error) }));
    clearTimeout(timer);
    if (outcome.type === 'succeeded' || !signal.aborted) return outcome;
    if (!overdue.signal.aborted) return { type: 'released' };
    return { type: 'failed', error: `it ran for more than ${formatDuration(timeoutMs)}.\nRaise \`tasks.timeout\`.` };
  }

  /** The fence makes the write safe to repeat. After a lease's worth of failures, the task is left to be taken over. */
  private async store(task: Task, outcome: Outcome): Promise<boolean> {
    const deadlineMs = performance.now() + this.table.config.leaseMs;
    for (; ; await rest(STORE_RETRY_MS, this.stopping.signal)) {
      try {
        return await this.table.end(task, outcome);
      } catch (error) {
        if (this.stopping.signal.aborted || performance.now() > deadlineMs) throw error;
      }
    }
  }
}
