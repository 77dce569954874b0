export { casesIn, pipelineFileOf, runCase } from './run-case.ts';
