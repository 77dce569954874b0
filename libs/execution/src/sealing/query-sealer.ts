import type { GroupedQuery } from '@tidemark/engine';

/** One publication takes windows until it has this many groups or windows, which bounds memory in a backfill. */
export const BATCH_GROUPS = 100_000;
export const BATCH_PANES = 1000;

/** Turns one query's state into results. */
export interface QuerySealer {
  readonly query: GroupedQuery;
  /**
   * Every partition has committed `watermarkMicros`. With `isStale`, the live rows may not be what the SQL now gives,
   * and all are recomputed. Returns whether there was anything to do.
   */
  step(watermarkMicros: number | null, isStale: boolean): Promise<boolean>;
}
