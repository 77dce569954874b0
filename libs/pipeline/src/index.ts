export { isWithin } from './consistency.ts';
export { pipelineJsonSchema } from './file-schema.ts';
export { parsePipeline } from './parse.ts';
export { PipelineError, type Problem, suggest } from './problems.ts';
export { isSingleFile, resolveLocation } from './resolve.ts';
export type * from './types.ts';
