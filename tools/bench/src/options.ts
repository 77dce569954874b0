import type { Engine } from './engines/engine.ts';
import type { Job } from './everyday/jobs.ts';
import type { Query } from './nexmark/queries/query.ts';

export interface Options {
  /** Holds the generated input, and each part's files. */
  root: string;
  events: number;
  runs: number;
  engines: readonly Engine[];
  everyday: { jobs: readonly Job[]; isWide: boolean };
  /** It has many queries, so it has a size of its own, and one run unless more are asked for. */
  nexmark: { events: number; runs: number; queries: readonly Query[] };
}
