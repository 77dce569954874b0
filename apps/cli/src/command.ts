import { codeOf, messageOf, TidemarkError, UsageError } from '@tidemark/common';
import { CommanderError } from 'commander';
import { createProgram } from './program.ts';
import { Terminal } from './terminal/terminal.ts';

const SYSTEM_REMEDIES: Readonly<Record<string, string>> = {
  ENOSPC: 'Free some disk space and run again. The run goes on from its last checkpoint.',
  EDQUOT: 'Free some of your disk quota and run again. The run goes on from its last checkpoint.',
  EFBIG: 'Raise the limit on file size (`ulimit -f`) and run again. The run goes on from its last checkpoint.',
  EACCES: 'Check the permissions of that path.',
};

function exitStatusOf(error: unknown, terminal: Terminal): number {
  if (error instanceof CommanderError) return error.exitCode === 0 ? 0 : 2;
  terminal.setStatus('');
  const code = codeOf(error);
  if (error instanceof TidemarkError) terminal.note(error.message);
  else if (code?.match(/^E[A-Z]+$/))
    terminal.note(`${messageOf(error)}\n${SYSTEM_REMEDIES[code] ?? 'Check that path, and run again.'}`);
  else
    terminal.note(`Tidemark failed unexpectedly. Please report this:\n${error instanceof Error ? error.stack : error}`);
  return error instanceof UsageError ? 2 : 1;
}

/** Runs the command line `argv`, which starts with Node and the script, and sets the process's exit status. */
export async function runCommand(argv: readonly string[]): Promise<void> {
  const terminal = new Terminal();
  try {
    await createProgram(terminal, new URL('./decode-thread.js', import.meta.url)).parseAsync(argv);
  } catch (error) {
    process.exitCode = exitStatusOf(error, terminal);
  }
}

/** Loads what a run on Redis does, and runs none of it. The build has no Redis, and wants this code in its cache too. */
export async function loadServices(): Promise<void> {
  await Promise.all([
    import('./cluster/cluster-run.ts'),
    import('./commands/service.ts'),
    import('@tidemark/gateway'),
    import('@tidemark/worker'),
    import('@tidemark/sealer'),
    import('@tidemark/sink'),
  ]);
}
