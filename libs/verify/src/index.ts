export type { HllError, TableReport } from './report.ts';
export { verifyOutputs } from './verify.ts';
