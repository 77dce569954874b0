import type { Command } from 'commander';

export function withExamples(command: Command, examples: readonly string[]): Command {
  const lines = examples.map((example) => `  ${example}`).join('\n');
  return command.addHelpText('after', `\nExample${examples.length > 1 ? 's' : ''}:\n${lines}`);
}

export function addCommand(program: Command, usage: string, summary: string, ...examples: string[]): Command {
  return withExamples(program.command(usage).description(summary), examples);
}
