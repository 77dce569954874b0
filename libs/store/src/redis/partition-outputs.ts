// Rows that need no sealing wait in their partition's `outputs` until the sealer moves them to the outbox. Its record
// holds `collected N`, the id of the last output taken from partition N, and `collected N place`, that output's place.
//
// A partition that has lost commits makes their outputs again, under new ids but at the same places.

import type { PartitionOutput } from '@tidemark/engine';
import type { Lease } from '../store.ts';
import { type Dependencies, needsOf } from './dependencies.ts';
import type { RedisOutbox } from './redis-outbox.ts';
import type { Slot, SlotName, Slots, StreamReply } from './slots.ts';

const OUTPUTS_PER_READ = 32;

/** The offset of the log entry that an output came from, and how many outputs of that entry came before it. */
export type OutputPlace = readonly [offset: number, index: number];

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
  record: ReadonlyMap<string, string>,
  lastId: number,
  lease: Lease,
): Promise<void> {
  const { id } = slot.incarnation;
  const [idField, placeField] = [`collected ${slot.index}`, collectedPlaceField(slot.index)];
  const key = slot.key('outputs');
  let place = record.get(placeField);
  for (let cursor = Number(record.get(idField) ?? 0); cursor < lastId; ) {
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
    const written = await outbox.write({ outputs, set, needs: await dependencies.settle(id, [slot]) }, lease);
    await dependencies.replicate(id, [slots.all]);
    await slot.run('guarded', [key], ['XTRIM', 'MINID', cursor + 1], needsOf([written]));
  }
}

export async function collectOutputs(
  collector: Collector,
  record: ReadonlyMap<string, string>,
  lease: Lease,
): Promise<void> {
  const { partitions } = collector.slots;
  const lastIds = await Promise.all(partitions.map((slot) => slot.call('HGET', slot.key('meta'), 'lastOutput')));
  for (const [index, slot] of partitions.entries())
    await collectFrom(collector, slot, record, Number(lastIds[index]), lease);
}
