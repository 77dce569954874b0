import type { PushIngestor } from '@tidemark/ingest';
import type { PipelinePlan } from '@tidemark/sql';
import type { Store } from '@tidemark/store';

export interface CheckpointInfo {
  id: string;
  takenAtMs: number;
}

export interface Checkpoints {
  /** Newest first. */
  list(): Promise<CheckpointInfo[]>;
  take(): Promise<CheckpointInfo>;
}

export type TaskStatus = 'queued' | 'running' | 'succeeded' | 'failed' | 'cancelled';

export interface Task {
  id: number;
  kind: string;
  /** JSON, which stays text so that long numbers keep their digits. Defaults are filled in. */
  parametersJson: string;
  status: TaskStatus;
  /** How many have begun. */
  attempts: number;
  /** The process that made the latest attempt. */
  runner: string | null;
  /** Why it failed, or why it is being tried again. */
  error: string | null;
  submittedAt: Date;
  startedAt: Date | null;
  finishedAt: Date | null;
}

export interface TaskWithResults extends Task {
  /** Null until it has succeeded. */
  resultsJson: string | null;
}

export interface TaskListing {
  status?: TaskStatus;
  /** Only tasks with a lower id. */
  before?: number;
  limit: number;
}

export interface Tasks {
  /** The kinds and their parameters, as JSON. */
  kindsJson(): string;
  /** Throws a UsageError, and stores nothing, unless the kind exists and takes these parameters. */
  submit(kind: string, parameters: unknown): Promise<Task>;
  /** Newest first. */
  list(listing: TaskListing): Promise<Task[]>;
  find(id: number): Promise<TaskWithResults | undefined>;
  /** A task that has finished stays as it is. */
  cancel(id: number): Promise<Task | undefined>;
  /** One that has not finished stays, and is returned with no `finishedAt`. */
  delete(id: number): Promise<Task | undefined>;
  /** Returns how many had finished before then. */
  deleteFinished(before: Date): Promise<number>;
}

/** What the HTTP routes need of a pipeline, on either store. */
export interface ServedPipeline {
  plan: PipelinePlan;
  store: Store;
  /** By the stream's name. */
  pushIngestors: ReadonlyMap<string, PushIngestor>;
  checkpoints: Checkpoints;
  /** Undefined if the pipeline declares none. */
  tasks?: Tasks;
}
