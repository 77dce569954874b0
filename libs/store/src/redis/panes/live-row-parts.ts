// The live rows of a query that is finished in its partitions lie in a part for each.

import {
  decodeLiveRows,
  type GroupedQuery,
  type Identities,
  LIVE_STORAGES,
  type LiveRows,
  NO_LIVE_ROWS,
  partitionsByKey,
  WHOLE_STREAM,
} from '@tidemark/engine';
import { allRows, concatFrames, groupRows, takeRows } from '@tidemark/formats';
import type { OutboxWrite } from '../redis-outbox.ts';
import type { Slot, Slots } from '../slots.ts';
import { LiveRowLog, liveKeyOf, planWholeWrite } from './live-row-log.ts';
import { countParts, liveField, partsField } from './sealing-record.ts';

function listKeys(all: Slot, query: string, startMicros: number, partCount: number): string[] {
  return Array.from({ length: partCount }, (_, part) => liveKeyOf(all, query, startMicros, part));
}

export async function readAllParts(
  all: Slot,
  query: string,
  startMicros: number,
  identities?: Identities,
): Promise<LiveRows> {
  for (let partCount = await countParts(all, query); ; ) {
    const logs = await Promise.all(
      listKeys(all, query, startMicros, partCount).map((key) => LiveRowLog.read(all, key)),
    );
    const countBefore = partCount;
    partCount = await countParts(all, query);
    // Otherwise rows have moved between the parts meanwhile.
    if (partCount !== countBefore) continue;
    const parts = logs.map(({ table }) => table.read(identities));
    return parts.length === 1 ? parts[0] : concatFrames(LIVE_STORAGES, parts);
  }
}

/**
 * The write that divides a query's live rows among the partitions by the output column `keyColumn`, or without one joins
 * them. Undefined if they already lie that way. The query has no window.
 */
export async function planDivision(
  { all, partitions }: Slots,
  query: GroupedQuery,
  keyColumn: number | undefined,
): Promise<OutboxWrite | undefined> {
  const { name } = query;
  const [storedCount, partCount] = [await countParts(all, name), keyColumn === undefined ? 1 : partitions.length];
  if (storedCount === partCount) return undefined;
  const rows = await readAllParts(all, name, WHOLE_STREAM);
  const homes =
    keyColumn === undefined ? undefined : partitionsByKey(decodeLiveRows(query, rows), keyColumn, partCount);
  const parts = homes ? groupRows(allRows(homes.length), homes, partCount).map((some) => takeRows(rows, some)) : [rows];
  return {
    outputs: [],
    live: listKeys(all, name, WHOLE_STREAM, partCount).map((key, part) =>
      planWholeWrite(key, [{ upserts: parts[part], removals: NO_LIVE_ROWS }]),
    ),
    drop: listKeys(all, name, WHOLE_STREAM, storedCount).slice(partCount),
    set: [
      [partsField(name), String(partCount)],
      [liveField(name, WHOLE_STREAM), ''],
    ],
  };
}
