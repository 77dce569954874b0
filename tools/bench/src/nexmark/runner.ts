import type { Measurement } from '../measure.ts';
import type { NexmarkInput } from './input.ts';
import type { Query } from './queries/query.ts';

export interface Job {
  query: Query;
  input: NexmarkInput;
  /** An empty folder. The result goes in its `output/`, as JSON lines. */
  directory: string;
}

export interface JobRun {
  /** When the process was spawned or the job submitted, by the wall clock. */
  startedAtMs: number;
  /** Of the whole process. Unknown where jobs share one. */
  used?: Pick<Measurement, 'cpuSeconds' | 'peakMegabytes'>;
}

/** An engine that is ready for Nexmark's queries. */
export interface Runner {
  name: string;
  /** Runs a job that is not timed, if the next job can gain from that. */
  warmUp?(job: Job): Promise<unknown>;
  run(job: Job): Promise<JobRun>;
  stop?(): Promise<void>;
}
