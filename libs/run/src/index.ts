export type { EmbeddedOptions } from './embedded/run-embedded.ts';
export { dataDirectoryOf, runEmbedded, stateDirectoryOf } from './embedded/run-embedded.ts';
export type { RunOptions, RunOutcome, RunStatus } from './run-options.ts';
export { checkNotPaused, openWindowCount } from './run-options.ts';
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
