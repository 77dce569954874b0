// Rows that need no sealing wait in their partition's `outputs` until they are copied to the outbox. The sealers' record
// holds `collected N`, the id of the last output taken from partition N, and `collected N place`, that output's place.
//
// A partition that has lost commits makes their outputs again, under new ids but at the same places.

import type { PartitionOutput } from '@tidemark/engine';
import type { Lease } from '../store.ts';
import type { Dependencies } from './dependencies.ts';
import type { RedisOutbox } from './redis-outbox.ts';
import type { Slot, SlotName, Slots, StreamReply } from './slots.ts';

const OUTPUTS_PER_READ = 32;

/** The offset of the log entry that an output came from, and how many outputs of that entry came before it. */
export type OutputPlace = readonly [offset: number, index: number];

export const collectedField = (partition: SlotName): string => `collected ${partition}`;
export const collectedPlaceField = (partition: SlotName): string => `collected ${partition} place`;

export function placeOutputs(outputs: readonly PartitionOutput[]): { topic: string; place: string }[] {
  let index = 0;
  return outputs.map(({ topic, offset }, at) => {
    index = offset === outputs[at - 1]?.offset ? index + 1 : 0;
    return { topic, place: offset === undefined ? '' : JSON.stringify([offset, index]) };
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

async function collectFrom(
  { slots, outbox, dependencies }: Collector,
  slot: Slot,
  lastId: number,
  lease: Lease,
): Promise<void> {
  const { id } = slot.incarnation;
  const [idField, placeField] = [collectedField(slot.index), collectedPlaceField(slot.index)];
  const stored = (await slots.all.call('HMGET', slots.all.key('sealing'), idField, placeField)) as (Buffer | null)[];
  const key = slot.key('outputs');
  let place = stored[1]?.toString();
  for (let cursor = Number(stored[0]); cursor < lastId; ) {
    const reply = (await slot.transport.command('xrange', [
      key,
      cursor + 1,
      '+',
      'COUNT',
      OUTPUTS_PER_READ,
    ])) as StreamReply;
    if (reply.length === 0) return;
    cursor = Number.parseInt(reply[reply.length - 1][0].toString(), 10);
    const outputs = reply
      .map(([, [, topic, , encoded, , at]]) => ({ topic: topic.toString(), encoded, place: at?.toString() }))
      .filter((output) => isAfter(output.place, place));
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
