// A shard can take all of Redis's evidence of a loss with it. So each process remembers the last pushed write that it has
// answered for in each slot, and gateways keep that beside the checkpoints too.
//
// A key is `SLOT ID`. The state's id is part of it, since a master that was replaced can still acknowledge writes under the
// old id, at times that its successor passes later.

import type { SlotName } from './slots.ts';

const REMEMBERED_PER_SLOT = 4;

/** The slot's pushedAt, by key. */
export type Acknowledged = ReadonlyMap<string, number>;

export const acknowledgementKey = (slot: SlotName, id: string): string => `${slot} ${id}`;

/** Those of one slot, the latest first. */
export function acknowledgementsIn(acknowledged: Acknowledged, slot: SlotName | string): { id: string; at: number }[] {
  const prefix = `${slot} `;
  return [...acknowledged]
    .flatMap(([key, at]) => (key.startsWith(prefix) ? [{ id: key.slice(prefix.length), at }] : []))
    .sort((a, b) => b.at - a.at);
}

/** Adds to `into` what it lacks, and returns whether there was any such thing. */
export function mergeAcknowledged(into: Map<string, number>, more: Iterable<readonly [string, number]>): boolean {
  let hasChanged = false;
  for (const [key, at] of more) {
    const known = into.get(key);
    if (known !== undefined && known >= at) continue;
    into.set(key, at);
    const [slot] = key.split(' ');
    if (known === undefined)
      for (const { id } of acknowledgementsIn(into, slot).slice(REMEMBERED_PER_SLOT)) into.delete(`${slot} ${id}`);
    hasChanged ||= into.has(key);
  }
  return hasChanged;
}
