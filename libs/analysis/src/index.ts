export * from './cases/run-case.ts';
export { draftPipeline } from './init/draft-pipeline.ts';
export { LETTER_COLUMNS, letterFrames } from './letter-frames.ts';
export { type QueryOptions, queryFiles, queryOutputs, type RowsConsumer } from './run-query.ts';
export { confirmState, type StateReader, type StoredOutputs } from './stored-outputs.ts';
export type { Finding, HllError, TableReport, VerifyOptions } from './verify/report.ts';
export { verifyOutputs } from './verify/verify.ts';
export { withOutputs } from './with-outputs.ts';
