import { checkVersion } from '@tidemark/common';
import type { TasksConfig } from '@tidemark/pipeline';
import type { Task, TaskListing, TaskWithResults } from '@tidemark/run';
import type { QueryResultRow } from 'pg';
import { ROW_VERSION, TaskDatabase } from './task-database.ts';

/** Whose tasks these are. Many pipelines may share the table. */
export interface Scope {
  namespace: string;
  pipeline: string;
}

/** One attempt at a task. Its number is the fence: a write counts only while no later attempt has begun. */
export type Attempt = Pick<Task, 'id' | 'attempts'>;

/** How an attempt ended. */
export type Outcome =
  | { type: 'succeeded'; resultsJson: string }
  /** Another attempt would fail in the same way. */
  | { type: 'failed'; error: string }
  | { type: 'crashed'; error: string }
  /** The runner was told to stop, which is not held against the task. */
  | { type: 'released' };

/** A crashed task waits this long for each failure so far. */
const RETRY_DELAY_MS = 1000;
const MAX_DUE = 100;
/** Each may hold megabytes of results, and a statement has a time limit. */
const DELETED_PER_STATEMENT = 100;

const TASK = `id::float8 AS id, kind, parameters::text AS "parametersJson", status, attempts, runner, error,
  submitted_at AS "submittedAt", started_at AS "startedAt", finished_at AS "finishedAt"`;
const OWNED = 'namespace = $1 AND pipeline = $2';
const IN_SCOPE = `${OWNED} AND version <= ${ROW_VERSION}`;
const HELD = `${IN_SCOPE} AND id = $3 AND attempts = $4 AND status = 'running'`;
const FINISHED = 'due_at = NULL, finished_at = now()';

const afterMs = (ms: string): string => `now() + ${ms} * interval '1 millisecond'`;

/** Counts a failure, and queues the task again unless that was the last allowed. */
function countFailure(maxAttempts: string, error: string, delayMs: number): string {
  const isLast = `failures + 1 >= ${maxAttempts}`;
  return `failures = failures + 1,
    status = CASE WHEN ${isLast} THEN 'failed' ELSE 'queued' END,
    error = CASE WHEN ${isLast} THEN format('gave up after %s failed attempts: ', failures + 1) ELSE '' END || ${error},
    due_at = CASE WHEN NOT ${isLast} THEN ${afterMs(`(failures + 1) * ${delayMs}`)} END,
    finished_at = CASE WHEN ${isLast} THEN now() END`;
}

/**
 * The one record of a pipeline's tasks. Each change is a single statement, on Postgres's clock.
 *
 * `due_at` is when a task next needs a runner: for a queued one its earliest start, for a running one the end of its
 * lease, and NULL once it has finished.
 */
export class TaskTable {
  private readonly database: TaskDatabase;

  constructor(
    readonly config: Pick<TasksConfig, 'url' | 'leaseMs' | 'maxAttempts' | 'timeoutMs'>,
    private readonly scope: Scope,
  ) {
    this.database = new TaskDatabase(config.url);
  }

  async insert(kind: string, parametersJson: string): Promise<Task> {
    const sql = `INSERT INTO tidemark_tasks (namespace, pipeline, version, kind, parameters)
      VALUES ($1, $2, ${ROW_VERSION}, $3, $4) RETURNING ${TASK}`;
    return (await this.rows<Task>(sql, kind, parametersJson))[0];
  }

  async find(id: number): Promise<TaskWithResults | undefined> {
    const sql = `SELECT version, ${TASK}, results::text AS "resultsJson" FROM tidemark_tasks WHERE ${OWNED} AND id = $3`;
    return (await this.read<TaskWithResults>(sql, id)).at(0);
  }

  list({ status, before, limit }: TaskListing): Promise<Task[]> {
    const sql = `SELECT version, ${TASK} FROM tidemark_tasks
      WHERE ${OWNED} AND ($3::text IS NULL OR status = $3) AND ($4::bigint IS NULL OR id < $4)
      ORDER BY tidemark_tasks.id DESC LIMIT $5`;
    return this.read<Task>(sql, status, before, limit);
  }

  async cancel(id: number): Promise<Task | undefined> {
    const sql = `UPDATE tidemark_tasks SET status = 'cancelled', ${FINISHED}
      WHERE ${IN_SCOPE} AND id = $3 AND due_at IS NOT NULL RETURNING ${TASK}`;
    return (await this.rows<Task>(sql, id)).at(0) ?? this.find(id);
  }

  /** Deletes a task with its results. One that has not finished stays, and is returned with no `finishedAt`. */
  async delete(id: number): Promise<Task | undefined> {
    const sql = `DELETE FROM tidemark_tasks WHERE ${IN_SCOPE} AND id = $3 AND due_at IS NULL RETURNING ${TASK}`;
    const attempt = async (): Promise<Task | undefined> => (await this.rows<Task>(sql, id)).at(0);
    const deleted = await attempt();
    if (deleted) return deleted;
    const found = await this.find(id);
    // It may have finished between the two statements.
    return found?.finishedAt ? attempt() : found;
  }

  /** Deletes the tasks that finished before a time, with their results, and returns how many they were. */
  async deleteFinished(before: Date): Promise<number> {
    const sql = `DELETE FROM tidemark_tasks WHERE id IN (SELECT id FROM tidemark_tasks
      WHERE ${IN_SCOPE} AND due_at IS NULL AND finished_at < $3 LIMIT ${DELETED_PER_STATEMENT} FOR UPDATE) RETURNING id`;
    for (let total = 0; ; ) {
      const { length } = await this.rows(sql, before);
      if (length === 0) return total;
      total += length;
    }
  }

  /** How many tasks are in each status that has any and is not final. */
  backlog(): Promise<{ status: string; count: number }[]> {
    return this.rows(`SELECT status, count(*)::integer AS count FROM tidemark_tasks
      WHERE ${IN_SCOPE} AND due_at IS NOT NULL GROUP BY status`);
  }

  /** Takes back the tasks of runners that have fallen silent. */
  async expireLeases(): Promise<void> {
    const error = `format('its runner (%s) died or stopped answering.', runner)`;
    const sql = `UPDATE tidemark_tasks SET ${countFailure('$3', error, 0)}
      WHERE ${IN_SCOPE} AND status = 'running' AND due_at <= now()`;
    await this.rows(sql, this.config.maxAttempts);
  }

  /** The oldest tasks of these kinds that could start now. */
  due(kinds: readonly string[]): Promise<Attempt[]> {
    const sql = `SELECT id::float8 AS id, attempts FROM tidemark_tasks
      WHERE ${IN_SCOPE} AND status = 'queued' AND due_at <= now() AND kind = ANY ($3)
      ORDER BY tidemark_tasks.id LIMIT ${MAX_DUE}`;
    return this.rows<Attempt>(sql, kinds);
  }

  /** Begins an attempt, unless the task is not due or another runner was first. */
  async claim(id: number, kinds: readonly string[], runner: string): Promise<Task | undefined> {
    const sql = `UPDATE tidemark_tasks
      SET status = 'running', attempts = attempts + 1, runner = $5, started_at = now(), due_at = ${afterMs('$6')}
      WHERE ${IN_SCOPE} AND id = $3 AND status = 'queued' AND due_at <= now() AND kind = ANY ($4) RETURNING ${TASK}`;
    return (await this.rows<Task>(sql, id, kinds, runner, this.config.leaseMs)).at(0);
  }

  /** False if the attempt has lost the task. */
  renew(attempt: Attempt): Promise<boolean> {
    return this.updateHeld(attempt, `due_at = ${afterMs('$5')}`, this.config.leaseMs);
  }

  /** Stores the results together with the status, so both or neither. False if the attempt has lost the task. */
  end(attempt: Attempt, outcome: Outcome): Promise<boolean> {
    if (outcome.type === 'released') return this.updateHeld(attempt, `status = 'queued', due_at = now()`);
    if (outcome.type === 'succeeded') {
      const changes = `status = 'succeeded', results = $5, error = NULL, ${FINISHED}`;
      return this.updateHeld(attempt, changes, outcome.resultsJson);
    }
    // DuckDB's messages quote the data, and Postgres text cannot hold NUL.
    const error = outcome.error.replaceAll('\0', '\\u0000');
    return outcome.type === 'failed'
      ? this.updateHeld(attempt, `status = 'failed', error = $5, failures = failures + 1, ${FINISHED}`, error)
      : this.updateHeld(attempt, countFailure('$6', '$5', RETRY_DELAY_MS), error, this.config.maxAttempts);
  }

  close(): Promise<void> {
    return this.database.close();
  }

  private async updateHeld({ id, attempts }: Attempt, changes: string, ...values: unknown[]): Promise<boolean> {
    const sql = `UPDATE tidemark_tasks SET ${changes} WHERE ${HELD} RETURNING id`;
    return (await this.rows(sql, id, attempts, ...values)).length > 0;
  }

  /** Refuses a row of a later format, rather than misread it or leave it out. */
  private async read<Row extends Task>(sql: string, ...values: unknown[]): Promise<Row[]> {
    const rows = await this.rows<Row & { version: number }>(sql, ...values);
    for (const { id, version } of rows) checkVersion(`task ${id} in the task table`, version, ROW_VERSION);
    return rows;
  }

  /** The scope is $1 and $2, and `values` follow it. */
  private rows<Row extends QueryResultRow>(sql: string, ...values: unknown[]): Promise<Row[]> {
    return this.database.rows<Row>(sql, [this.scope.namespace, this.scope.pipeline, ...values]);
  }
}
