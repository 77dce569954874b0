import { planWithTables } from '@tidemark/lookup';
import { PipelineError, parsePipeline } from '@tidemark/pipeline';
import { sinkProblems } from '@tidemark/sinks';
import type { PipelinePlan } from '@tidemark/sql';

/** Validates and plans a pipeline's text. `file` names it in errors, and its paths are relative to that. */
export async function planText(text: string, file: string, environment: NodeJS.ProcessEnv): Promise<PipelinePlan> {
  const plan = await planWithTables(parsePipeline(text, file, environment));
  const problems = sinkProblems(plan);
  if (problems.length > 0) throw new PipelineError(file, problems);
  return plan;
}
