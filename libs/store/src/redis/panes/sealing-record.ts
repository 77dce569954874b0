// The sealers' record is a hash:
//
//   sealed QUERY                   the last pane sealed
//   emitted QUERY START [PART]     the version last emitted
//   live QUERY START               a pane with live rows
//   parts QUERY                    how many lists its live rows are divided among, if more than one
//   bookmark QUERY                 a sealing progress, as JSON
//
// Fields that begin `collected` are described in `partition-outputs.ts`.

import { type Slot, textMapOf } from '../slots.ts';

export const sealedField = (query: string): string => `sealed ${query}`;
export const partsField = (query: string): string => `parts ${query}`;
export const liveField = (query: string, startMicros: number): string => `live ${query} ${startMicros}`;

export function emittedField(query: string, startMicros: number, part?: number): string {
  return `emitted ${query} ${startMicros}${part === undefined ? '' : ` ${part}`}`;
}

export async function readRecord(all: Slot): Promise<Map<string, string>> {
  return textMapOf(await all.call('HGETALL', all.key('sealing')));
}

export async function countParts(all: Slot, query: string): Promise<number> {
  return Number((await all.call('HGET', all.key('sealing'), partsField(query))) ?? 1);
}
