export { Database, duckMessage, isValueError, Session } from './duck/database.ts';
export * from './duck/quote.ts';
export type { RowFailure } from './duck-evaluation.ts';
export { fingerprintOf } from './plan/fingerprint.ts';
export { planPipeline } from './plan/plan-pipeline.ts';
export * from './plan/types.ts';
export { RowProgram, type RowResults } from './row-program.ts';
