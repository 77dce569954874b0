// A partition holds a pane as a list of partials, one for each commit, which its worker merges now and then. So a commit
// costs what it changed, and a reader can take only what is new. The sketches of a query without group keys are kept
// apart, as Redis's own HyperLogLogs. Each is numbered by its aggregate's place in the layout of those partials.

import { type GroupedQuery, hasOneGroup, sketchAggregatesOf } from '@tidemark/engine';
import type { Slot } from '../slots.ts';

export interface PaneKeys {
  index: string;
  list: string;
  /** A hint, which expires and is in no checkpoint: the number of changes that the pane's sealer has read. */
  followed: string;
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
    followed: slot.key('followed', query.name, startMicros),
    sketches: apart.map((aggregate) => slot.key('sketch', query.name, startMicros, aggregate)),
  };
}

export async function readPaneList(
  slot: Slot,
  keys: PaneKeys,
  startMicros: number,
  seenCount: number,
  followingMs = 0,
): Promise<PaneReading> {
  const names = [keys.index, keys.list, keys.followed, ...keys.sketches];
  const reply = await slot.run('readPane', names, [startMicros, seenCount, followingMs]);
  const [count, isLater, partials, sketches] = reply as [number, number, Buffer[], Buffer[]];
  return { count, isLater: isLater === 1, partials, sketches };
}
