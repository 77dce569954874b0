// Rows that need no sealing wait in their partition's `outputs` until they are copied to the outbox. The sealers' record
// holds `collected N`, the id of the last output taken from partition N, and `collected N place`, that output's place.
//
// A partition that has lost commits makes their outputs again, under new ids but at the same places.

import { encodeResult, type PartitionOutput } from '@tidemark/engine';
import { asBuffer } from '@tidemark/formats';
import type { Lease } from '../store.ts';
import type { Dependencies } from './dependencies.ts';
import type { PlacedOutput, StoredOutput } from './recent-outputs.ts';
import type { RedisOutbox } from './redis-outbox.ts';
import type { Slot, SlotName, Slots, StreamReply } from './slots.ts';

const OUTPUTS_PER_READ = 32;

/** The offset of the log entry that an output came from, and how many outputs of that entry came before it. */
export type OutputPlace = readonly [offset: number, index: number];

export const collectedField = (partition: SlotName): string => `collected ${partition}`;
export const collectedPlaceField = (partition: SlotName): string => `collected ${partition} place`;

export function placeOutputs(outputs: readonly PartitionOutput[]): PlacedOutput[] {
  let index = 0;
  return outputs.map(({ topic, offset, result }, at) => {
    index = offset === outputs[at - 1]?.offset ? index + 1 : 0;
    const place = offset === undefined ? '' : JSON.stringify([offset, index]);
    return { topic, place, encoded: asBuffer(encodeResult(result)) };
  });
}

function isAfter(place: string | undefined, last: string | undefined): boolean {
  if (!place || !last) return true;
  const [[offset, index], [lastOffset, lastIndex]]: OutputPlace[] = [JSON.parse(place), JSON.parse(last)];
  return offset > lastOffset || (offset === lastOffset && index > lastIndex);
}

interface Collector {
  slots: Slots;
  outbox: RedisOutbox;
  dependencies: Dependencies;
}

async function readOutputs(slot: Slot, afterId: number): Promise<StoredOutput[]> {
  const args = [slot.key('outputs'), afterId + 1, '+', 'COUNT', OUTPUTS_PER_READ];
  const reply = (await slot.transport.command('xrange', args)) as StreamReply;
  return reply.map(([id, [, topic, , encoded, , place]]) => ({
    id: Number.parseInt(id.toString(), 10),
    topic: topic.toString(),
    encoded,
    place: place?.toString() ?? '',
  }));
}

async function collectFrom(
  { slots, outbox, dependencies }: Collector,
  slot: Slot,
  lastId: number,
  lease: Lease,
): Promise<void> {
  const { id } = slot.incarnation;
  const [idField, placeField] = [collectedField(slot.index), collectedPlaceField(slot.index)];
  const stored = (await slots.all.call('HMGET', slots.all.key('sealing'), idField, placeField)) as (Buffer | null)[];
  let place = stored[1]?.toString();
  for (let cursor = Number(stored[0]); cursor < lastId; ) {
    const next = outbox.recent.take(slot, cursor, OUTPUTS_PER_READ) ?? (await readOutputs(slot, cursor));
    if (next.length === 0) return;
    cursor = next[next.length - 1].id;
    const outputs = next.filter((output) => isAfter(output.place, place));
    place = outputs.at(-1)?.place || place;
    const set = [[idField, String(cursor)] as const, ...(place ? [[placeField, place] as const] : [])];
    await outbox.write({ outputs, set, needs: await dependencies.settle(id, [slot]) }, lease);
  }
}

/** Only one lease at a time may be used for a partition. */
export async function collectOutputs(collector: Collector, partitions: readonly Slot[], lease: Lease): Promise<void> {
  const lastIds = await Promise.all(partitions.map((slot) => slot.call('HGET', slot.key('meta'), 'lastOutput')));
  for (const [index, slot] of partitions.entries())
    if (lastIds[index] !== null) await collectFrom(collector, slot, Number(lastIds[index]), lease);
}
