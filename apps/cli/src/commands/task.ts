import { existsSync } from 'node:fs';
import { readFile } from 'node:fs/promises';
import { buffer } from 'node:stream/consumers';
import { failureLogger } from '@tidemark/cluster';
import { counted, messageOf, printable, RunError, UsageError } from '@tidemark/common';
import { loadPlan } from '@tidemark/loader';
import { stateDirectoryOf, type TaskListing, type TaskWithResults } from '@tidemark/run';
import type { PipelinePlan } from '@tidemark/sql';
import {
  kindsJson,
  parseExactJson,
  TaskDesk,
  TaskRunner,
  type TaskTable,
  taskJson,
  taskWithResultsJson,
  waitForTask,
} from '@tidemark/tasks';
import type { StateFlags } from '../options/shared-options.ts';
import { stopSignal } from '../signals.ts';
import { computeFor } from '../tasks/attempt.ts';
import { kindLines, listLines, taskLines } from '../tasks/task-lines.ts';
import { loadCheckedKinds, taskTableOf } from '../tasks/wiring.ts';
import type { Terminal } from '../terminal/terminal.ts';

interface FormatFlags {
  format?: 'table' | 'json';
}

export interface TaskFlags extends StateFlags, FormatFlags {
  wait?: boolean;
}

/** Long enough for a service to sweep the task table a few times. */
const SERVICE_TIMEOUT_MS = 3000;

function wantsJson({ format }: FormatFlags, terminal: Terminal): boolean {
  return format ? format === 'json' : !terminal.isTerminal;
}

async function withTable(
  file: string,
  flags: StateFlags,
  use: (table: TaskTable, plan: PipelinePlan) => Promise<void>,
): Promise<void> {
  const plan = await loadPlan(file, process.env);
  const table = taskTableOf(plan, flags);
  await use(table, plan).finally(() => table.close());
}

function found<T>(task: T | undefined, id: number): T {
  if (!task) throw new UsageError(`there is no task ${id}.`, 'See `tidemark task list`, with the same --namespace.');
  return task;
}

async function readParameters(argument: string): Promise<unknown> {
  const bytes = argument === '-' ? buffer(process.stdin) : argument.startsWith('@') && readFile(argument.slice(1));
  try {
    return parseExactJson(bytes ? new TextDecoder('utf-8', { fatal: true }).decode(await bytes) : argument);
  } catch (error) {
    throw new UsageError(
      `cannot read the parameters as JSON: ${printable(messageOf(error))}.`,
      `Write them like '{"name": "value"}', or give @FILE.`,
    );
  }
}

function waitFor(
  id: number,
  table: TaskTable,
  { pipeline }: PipelinePlan,
  flags: TaskFlags,
  { log }: Terminal,
): Promise<TaskWithResults | undefined> {
  const runner = new TaskRunner(table, {
    kinds: pipeline.tasks?.kinds.map(({ name }) => name) ?? [],
    compute: computeFor(pipeline.file, flags),
    // How the task ended is printed with the task.
    log: { ...log, info: () => {}, warn: () => {} },
    onFailure: failureLogger(log),
  });
  // A service sees nothing that this process does not, if the state is here.
  const isStateHere = flags.redis === undefined && existsSync(stateDirectoryOf(pipeline, flags.dataDir));
  return waitForTask(table, runner, id, { timeoutMs: isStateHere ? 0 : SERVICE_TIMEOUT_MS, signal: stopSignal() });
}

async function showTask(
  id: number,
  table: TaskTable,
  plan: PipelinePlan,
  flags: TaskFlags,
  terminal: Terminal,
): Promise<void> {
  const task = found(await (flags.wait ? waitFor(id, table, plan, flags, terminal) : table.find(id)), id);
  await terminal.print(wantsJson(flags, terminal) ? [taskWithResultsJson(task)] : taskLines(task, task.resultsJson));
  if (!flags.wait || task.status === 'succeeded') return;
  if (task.status === 'cancelled') throw new RunError(`task ${id} was cancelled.`);
  if (task.status === 'failed')
    throw new RunError(`task ${id} failed: ${task.error?.split('\n').map(printable).join('\n')}`);
  throw new RunError(
    `stopped waiting for task ${id}, which is still ${task.status}.`,
    'Go on with `tidemark task show --wait`, or end it with `tidemark task cancel`.',
  );
}

export async function listKinds(file: string, flags: FormatFlags, terminal: Terminal): Promise<void> {
  const kinds = await loadCheckedKinds(await loadPlan(file, process.env), terminal.log);
  const lines = kinds.flatMap((kind) => ['', ...kindLines(kind)]).slice(1);
  await terminal.print(wantsJson(flags, terminal) ? [kindsJson(kinds)] : lines);
}

export function submit(
  file: string,
  kind: string,
  parameters: string | undefined,
  flags: TaskFlags,
  terminal: Terminal,
): Promise<void> {
  return withTable(file, flags, async (table, plan) => {
    const desk = new TaskDesk(await loadCheckedKinds(plan, terminal.log), table);
    const task = await desk.submit(kind, await readParameters(parameters ?? '{}'));
    if (flags.wait) {
      terminal.note(`Waiting for task ${task.id}.`);
      return showTask(task.id, table, plan, flags, terminal);
    }
    await terminal.print(wantsJson(flags, terminal) ? [taskJson(task)] : taskLines(task));
    terminal.note(
      `\`tidemark run\` or \`tidemark admin\` will run it, as will \`tidemark task show ${file} ${task.id} --wait\`.`,
    );
  });
}

export function show(file: string, id: number, flags: TaskFlags, terminal: Terminal): Promise<void> {
  return withTable(file, flags, (table, plan) => showTask(id, table, plan, flags, terminal));
}

export function list(file: string, flags: TaskFlags & TaskListing, terminal: Terminal): Promise<void> {
  return withTable(file, flags, async (table) => {
    const tasks = await table.list(flags);
    await terminal.print(wantsJson(flags, terminal) ? [`{"tasks":[${tasks.map(taskJson).join()}]}`] : listLines(tasks));
  });
}

export function cancel(file: string, id: number, flags: TaskFlags, terminal: Terminal): Promise<void> {
  return withTable(file, flags, async (table) => {
    const task = found(await table.cancel(id), id);
    await terminal.print(wantsJson(flags, terminal) ? [taskJson(task)] : taskLines(task));
    if (task.status !== 'cancelled') terminal.note(`Task ${id} had already ${task.status}, and stays as it is.`);
  });
}

function deleteOne(file: string, id: number, flags: TaskFlags, terminal: Terminal): Promise<void> {
  return withTable(file, flags, async (table) => {
    const task = found(await table.delete(id), id);
    if (!task.finishedAt)
      throw new RunError(
        `task ${id} is still ${task.status}, so it was not deleted.`,
        'Wait for it to finish, or end it with `tidemark task cancel`.',
      );
    await terminal.print([wantsJson(flags, terminal) ? taskJson(task) : `Deleted task ${id}.`]);
  });
}

function deleteOld(file: string, ageMs: number, flags: TaskFlags, terminal: Terminal): Promise<void> {
  return withTable(file, flags, async (table) => {
    const deleted = await table.deleteFinished(new Date(Math.max(0, Date.now() - ageMs)));
    await terminal.print([
      wantsJson(flags, terminal) ? JSON.stringify({ deleted }) : `Deleted ${counted(deleted, 'task')}.`,
    ]);
  });
}

export function deleteTasks(
  file: string,
  id: number | undefined,
  flags: TaskFlags & { olderThan?: number },
  terminal: Terminal,
): Promise<void> {
  if (id !== undefined && flags.olderThan === undefined) return deleteOne(file, id, flags, terminal);
  if (id === undefined && flags.olderThan !== undefined) return deleteOld(file, flags.olderThan, flags, terminal);
  throw new UsageError('it is not clear which tasks to delete.', "Give either a task's number or --older-than.");
}
