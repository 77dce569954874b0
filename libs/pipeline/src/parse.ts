import { consistencyProblems } from './consistency.ts';
import { type Environment, PipelineDocument } from './document.ts';
import { chooseFileShape } from './file-schema.ts';
import type { Pipeline } from './pipeline.ts';
import { PipelineError } from './problems.ts';
import { resolvePipeline } from './resolve.ts';
import { shapeProblems } from './shape-problems.ts';

/** Validates the text of the pipeline file at `file`, and throws a PipelineError that lists its problems. */
export function parsePipeline(text: string, file: string, environment: Environment = {}): Pipeline {
  const document = new PipelineDocument(text, file, environment);
  const shape = chooseFileShape(document.value).safeParse(document.value);
  if (!shape.success) throw new PipelineError(file, shapeProblems(document, shape.error.issues));

  const pipeline = resolvePipeline(shape.data, file, document);
  const problems = consistencyProblems(pipeline, shape.data, document);
  if (problems.length > 0) throw new PipelineError(file, problems);
  return pipeline;
}
