// A partition holds a pane as a list of partials, one for each commit, which its worker merges now and then. So a commit
// costs what it changed, and a reader can take only what is new. The sketches of a query without group keys are kept
// apart, as Redis's own HyperLogLogs. Each is numbered by its aggregate's place in the layout of those partials.

import { type GroupedQuery, hasOneGroup, sketchAggregatesOf } from '@tidemark/engine';
import type { Slot } from '../slots.ts';

export interface PaneKeys {
  index: string;
  list: string;
  sketches: string[];
}

export interface PaneReading {
  /** The number of changes that the partition has made to the pane. */
  count: number;
  /** The partials are only those after the ones that the reader had. */
  isLater: boolean;
  partials: Buffer[];
  sketches: Buffer[];
}

export function paneKeysOf(slot: Slot, query: GroupedQuery, startMicros: number): PaneKeys {
  const apart = hasOneGroup(query) ? sketchAggregatesOf(query) : [];
  return {
    index: slot.key('panes', query.name),
    list: slot.key('pane', query.name, startMicros),
    sketches: apart.map((aggregate) => slot.key('sketch', query.name, startMicros, aggregate)),
  };
}

export async function readPaneList(
  slot: Slot,
  keys: PaneKeys,
  startMicros: number,
  seenCount: number,
): Promise<PaneReading> {
  const reply = await slot.run('readPane', [keys.index, keys.list, ...keys.sketches], [startMicros, seenCount]);
  const [count, isLater, partials, sketches] = reply as [number, number, Buffer[], Buffer[]];
  return { count, isLater: isLater === 1, partials, sketches };
}
