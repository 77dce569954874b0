import type { Measurement } from '../measure.ts';
import type { Job } from './jobs.ts';

/** One run of a job. The engine works in `directory`, which is empty, and leaves the result under `output/`. */
export interface JobRun {
  job: Job;
  /** As `prepareViews` gives it. */
  input: string;
  directory: string;
  /** The result's columns, with DuckDB's names for their types. */
  columns: Record<string, string>;
  /** The schema declares every field of the events, and not only those that the job reads. */
  isWide?: boolean;
  /** Default: all. */
  filesPerBatch?: number;
}

/** Undefined if the engine cannot run the job. */
export type RunJob = (run: JobRun) => Promise<Measurement> | undefined;
