// A partition holds a pane as a list of partials, one for each commit, which its worker merges now and then. So a commit
// costs what it changed, and a reader can take only what is new. The sketches of a query without group keys are kept
// apart, as Redis's own HyperLogLogs. Each is numbered by its aggregate's place in the layout of those partials.

import { type GroupedQuery, hasOneGroup, sketchAggregatesOf } from '@tidemark/engine';
import type { Slot } from '../slots.ts';

/** Lua copies and hashes all that passes through it, so more than this is read beside the script. */
const MAX_SCRIPTED_BYTES = 128 << 10;
const NO_LIMIT = -1;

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

type ScriptReply = [count: number, isLater: number, partials: Buffer[] | null, sketches: Buffer[]];

function toReading([count, isLater, partials, sketches]: ScriptReply, left: Buffer[] = []): PaneReading {
  return { count, isLater: isLater === 1, partials: partials ?? left, sketches };
}

export async function readPaneList(
  slot: Slot,
  keys: PaneKeys,
  startMicros: number,
  seenCount: number,
  followingMs = 0,
): Promise<PaneReading> {
  const names = [keys.index, keys.list, keys.followed, ...keys.sketches];
  const args = [startMicros, seenCount, followingMs];
  const { id } = slot.incarnation;
  const first = (await slot.run('readPane', names, [...args, MAX_SCRIPTED_BYTES])) as ScriptReply;
  const [count, isLater, partials] = first;
  if (partials) return toReading(first);

  slot.incarnation.checkStill(id);
  const range = { name: 'lrange', args: [keys.list, isLater ? seenCount - count : 0, -1] };
  const replies = await slot.explained(
    slot.transport.transact('readPane', slot.scriptCall(names, [...args, 0]), [range]),
  );
  const [second, left] = (replies ?? []) as [ScriptReply?, Buffer[]?];
  // A range that counts from the list's end is wrong once the list has grown.
  if (second && second[1] === isLater && (!isLater || second[0] === count)) return toReading(second, left);
  slot.incarnation.checkStill(id);
  return toReading((await slot.run('readPane', names, [...args, NO_LIMIT])) as ScriptReply);
}
