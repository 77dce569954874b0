import { loadPlan } from '@tidemark/loader';
import { isBlocklistName, pipelineJsonSchema } from '@tidemark/pipeline';
import type { Terminal } from '../terminal/terminal.ts';

export async function validate(file: string, terminal: Terminal): Promise<void> {
  const plan = await loadPlan(file, process.env);
  const kinds = plan.pipeline.tasks
    ? await (await import('../tasks/wiring.ts')).loadCheckedKinds(plan, terminal.log)
    : [];
  const parts = [
    ...plan.pipeline.queries.filter(({ isStep }) => isStep).map(({ name }) => `${name} (step)`),
    ...plan.queries.filter(({ name }) => !isBlocklistName(name)).map(({ name, mode }) => `${name} (${mode})`),
    ...kinds.map(({ name }) => `${name} (task)`),
  ];
  await terminal.print([`${file} is valid: ${parts.join(', ')}.`]);
}

export function printSchema(terminal: Terminal): Promise<void> {
  return terminal.print([JSON.stringify(pipelineJsonSchema(), null, 2)]);
}
