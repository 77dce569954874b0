import type { PipelinePlan } from '@tidemark/sql';
import type { Store } from '@tidemark/store';
import type { Intake } from './ingest/intake.ts';

export interface CheckpointInfo {
  id: string;
  takenAtMs: number;
}

export interface Checkpoints {
  /** Newest first. */
  list(): Promise<CheckpointInfo[]>;
  take(): Promise<CheckpointInfo>;
}

/** What the HTTP routes need of a pipeline, on either store. */
export interface ServedPipeline {
  plan: PipelinePlan;
  store: Store;
  intake: Intake;
  checkpoints: Checkpoints;
}

/** One value of one metric. */
export interface Sample {
  name: string;
  help: string;
  labels: Record<string, string>;
  value: number;
}
