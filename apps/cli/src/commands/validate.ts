import { pipelineJsonSchema } from '@tidemark/pipeline';
import { loadPlan } from '@tidemark/runtime';
import type { Terminal } from '../terminal.ts';

export async function validate(file: string, terminal: Terminal): Promise<void> {
  const { queries } = await loadPlan(file, process.env);
  await terminal.print([`${file} is valid: ${queries.map(({ name, mode }) => `${name} (${mode})`).join(', ')}.`]);
}

export function printSchema(terminal: Terminal): Promise<void> {
  return terminal.print([JSON.stringify(pipelineJsonSchema(), null, 2)]);
}
