import { type Command, Option } from 'commander';
import { addCommand } from '../options/add-command.ts';
import { duration, positiveNumber } from '../options/option-values.ts';
import { addStateOptions } from '../options/shared-options.ts';
import type { Terminal } from '../terminal/terminal.ts';

const WAIT = 'wait until it finishes, and run it here if no service does';
const SUBMIT_EXAMPLE = `tidemark task submit pipeline.yaml session_analysis '{"sex": "female"}' --wait`;

const commands = (): Promise<typeof import('../commands/task.ts')> => import('../commands/task.ts');

export function addTasks(program: Command, terminal: Terminal): void {
  const task = addCommand(program, 'task', 'submit and follow batch tasks over the archive', SUBMIT_EXAMPLE);
  const add = (usage: string, summary: string, ...examples: string[]): Command =>
    addCommand(task, usage, summary, ...examples).addOption(
      new Option('--format <format>', 'default: table on a terminal, else json').choices(['table', 'json']),
    );

  add('kinds <pipeline>', 'list the kinds of task, and their parameters', 'tidemark task kinds pipeline.yaml').action(
    async (file, flags) => (await commands()).listKinds(file, flags, terminal),
  );
  addStateOptions(
    add(
      'submit <pipeline> <kind> [parameters]',
      'store a task; its parameters are a JSON object, @FILE, or - for stdin',
      SUBMIT_EXAMPLE,
      'tidemark task submit pipeline.yaml session_analysis @parameters.json',
    ).option('--wait', WAIT),
  ).action(async (file, kind, parameters, flags) => (await commands()).submit(file, kind, parameters, flags, terminal));
  addStateOptions(
    add('list <pipeline>', 'list tasks, newest first', 'tidemark task list pipeline.yaml --status failed')
      .addOption(
        new Option('--status <status>', 'only these').choices([
          'queued',
          'running',
          'succeeded',
          'failed',
          'cancelled',
        ]),
      )
      .option('--limit <n>', 'at most this many', positiveNumber, 100),
  ).action(async (file, flags) => (await commands()).list(file, flags, terminal));
  addStateOptions(
    add('show <pipeline>', "show a task's status and results", 'tidemark task show pipeline.yaml 7 --wait')
      .argument('<id>', "the task's number", positiveNumber)
      .option('--wait', WAIT),
  ).action(async (file, id, flags) => (await commands()).show(file, id, flags, terminal));
  addStateOptions(
    add('cancel <pipeline>', 'cancel a task, unless it has finished', 'tidemark task cancel pipeline.yaml 7').argument(
      '<id>',
      "the task's number",
      positiveNumber,
    ),
  ).action(async (file, id, flags) => (await commands()).cancel(file, id, flags, terminal));
  addStateOptions(
    add(
      'delete <pipeline>',
      'delete a finished task, or all the old ones, with their results',
      'tidemark task delete pipeline.yaml 7',
      'tidemark task delete pipeline.yaml --older-than 30d',
    )
      .argument('[id]', "the task's number", positiveNumber)
      .option('--older-than <duration>', 'in place of one task, all that finished this long ago or longer', duration),
  ).action(async (file, id, flags) => (await commands()).deleteTasks(file, id, flags, terminal));

  task.command('attempt', { hidden: true }).action(async () => (await import('./attempt.ts')).attempt());
}
