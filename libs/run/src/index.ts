export type { EmbeddedOptions } from './embedded/run-embedded.ts';
export { dataDirectoryOf, runEmbedded, stateDirectoryOf } from './embedded/run-embedded.ts';
export type { Runner } from './life-cycle.ts';
export { checkNotPaused, runToEnd } from './life-cycle.ts';
export type { RunOptions, RunOutcome, RunStatus } from './run-options.ts';
export type {
  CheckpointInfo,
  Checkpoints,
  ServedPipeline,
  Task,
  TaskListing,
  TaskStatus,
  Tasks,
  TaskWithResults,
} from './served.ts';
