export { casesIn, findPipelineFile, runCase } from './run-case.ts';
