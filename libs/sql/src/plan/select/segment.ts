import type { Column } from '@tidemark/formats';
import type { InputNames } from '../levels/from-clause.ts';
import type { Level } from '../levels/level.ts';
import type { WindowPlan } from '../types.ts';
import type { RankBound } from './top-rows.ts';

/** A chain of SELECTs that one operator can do. */
export interface Segment {
  name: string;
  /** Those of its input, without the window's. */
  columns: Column[];
  /** The one that holds each row's time, for a session. */
  timeColumn?: string;
  window?: WindowPlan;
  inheritsWindow?: boolean;
  levels: Level[];
  output: Column[];
  inputNames: InputNames;
  /** Given if its first level with state keeps only the top rows of each key. */
  rankBound?: RankBound;
}
