// A cluster's checkpoint is a record file of envelopes: `start`, then for each slot its keys as Redis dumps them, then
// `end`. The pipeline's own slot is first in the file and is restored last.
//
// It is a consistent cut without stopping ingest or workers. The sealer takes it, so nothing is sealed meanwhile. Each
// slot is dumped at one instant, the pipeline's own first, so every partition is at or past the saved source position,
// and skips what the source then gives again.

import { RunError } from '@tidemark/common';
import { withFile, writeDurably } from '@tidemark/disk';
import { asBuffer, CorruptDataError, packEnvelope, unpackEnvelope } from '@tidemark/formats';
import { checkFileHeader, FILE_HEADER_BYTES, fileHeader, readRecord, recordParts } from '../record-file.ts';
import type { Transport } from './redis-connection.ts';
import type { RedisStore } from './redis-store.ts';
import { Incarnation, type PipelineName, SAVED_KEYS, type Slot, slotPrefix } from './slots.ts';

const SNAPSHOT = { magic: 'tidemark-rds', version: 1 };
const DUMP_ATTEMPTS = 50;
const KEYS_PER_DELETE = 1000;

type SlotHeader = { type: 'slot'; slot: number | 'all'; keys: string[] };
type RecordHeader = { type: 'start'; id: string } | SlotHeader | { type: 'end' };

async function dumpOf(slot: Slot): Promise<Uint8Array> {
  for (let attempt = 0; attempt < DUMP_ATTEMPTS; attempt++) {
    const changing = ((await slot.call('SMEMBERS', slot.key('keys'))) as Buffer[]).map(String);
    const keys = [slot.key('keys'), ...SAVED_KEYS.map((name) => slot.key(name)), ...changing];
    const dumps = (await slot.run('dump', keys, [])) as Buffer[] | null;
    if (dumps)
      return packEnvelope<RecordHeader>({ type: 'slot', slot: slot.index, keys: [slot.key('meta'), ...keys] }, dumps);
  }
  throw new RunError(
    `partition ${slot.index} kept opening new windows while it was being saved.`,
    'The next checkpoint will try again.',
  );
}

/** The caller holds the sealer's lease, has collected the partitions' outputs, and seals nothing until this returns. */
export function writeSnapshot({ id, slots }: RedisStore, path: string): Promise<void> {
  async function* parts(): AsyncGenerator<Uint8Array> {
    let index = 0;
    yield fileHeader(SNAPSHOT);
    yield* recordParts(packEnvelope<RecordHeader>({ type: 'start', id }), index++);
    for (const slot of [slots.all, ...slots.partitions]) yield* recordParts(await dumpOf(slot), index++);
    yield* recordParts(packEnvelope<RecordHeader>({ type: 'end' }), index);
  }
  return writeDurably(path, 'w', parts());
}

/** Calls `visit` on each slot's record in the file's order, and returns the state's id. */
function readSnapshot(
  path: string,
  visit: (header: SlotHeader, dumps: Uint8Array[]) => Promise<void> | void,
): Promise<string> {
  return withFile(path, 'r', async (file) => {
    await checkFileHeader(file, SNAPSHOT);
    const { size } = await file.stat();
    let id = '';
    for (let position = FILE_HEADER_BYTES, index = 0; ; index++) {
      const { stamp, payload, end } = await readRecord(file, position, size);
      if (stamp !== index) throw new CorruptDataError(`record ${index} is out of place`);
      const { header, parts } = unpackEnvelope<RecordHeader>(payload);
      if (header.type === 'end') return id;
      if (header.type === 'start') id = header.id;
      else await visit(header, parts);
      position = end;
    }
  });
}

async function clearSlot(transport: Transport, prefix: string): Promise<void> {
  await transport.command('unlink', [`${prefix}:meta`, `${prefix}:leases`]);
  const changing = ((await transport.command('smembers', [`${prefix}:keys`])) as Buffer[]).map(String);
  const keys = [...changing, ...[...SAVED_KEYS, 'workers', 'keys'].map((name) => `${prefix}:${name}`)];
  for (let first = 0; first < keys.length; first += KEYS_PER_DELETE)
    await transport.command('unlink', keys.slice(first, first + KEYS_PER_DELETE));
}

/** No script runs in a slot without its meta hash, so that goes in last. */
async function restoreSlot(
  transport: Transport,
  { keys: [meta, ...others] }: SlotHeader,
  dumps: Uint8Array[],
  { id }: Incarnation,
): Promise<void> {
  const draft = `${meta}:restoring`;
  const restore = (key: string, index: number): unknown =>
    dumps[index].length > 0 && transport.command('restore', [key, 0, asBuffer(dumps[index]), 'REPLACE']);
  await Promise.all([draft, ...others].map(restore));
  await transport.command('hset', [draft, 'id', id]);
  await transport.command('rename', [draft, meta]);
}

/** Replaces whatever Redis holds of the pipeline, once the whole file has proved sound. If it fails, it can be run again. */
export async function restoreSnapshot(transport: Transport, name: PipelineName, path: string): Promise<string> {
  const slots: SlotHeader['slot'][] = [];
  const id = await readSnapshot(path, ({ slot, keys }) => {
    if (keys[0] !== `${slotPrefix(name, slot)}:meta`)
      throw new CorruptDataError('it was taken of another pipeline or namespace');
    slots.push(slot);
  });
  for (const slot of slots) await clearSlot(transport, slotPrefix(name, slot));
  const incarnation = Incarnation.renewed(id);
  let restoreOwnSlot = async (): Promise<void> => {};
  await readSnapshot(path, async (header, dumps) => {
    if (header.slot === 'all') restoreOwnSlot = () => restoreSlot(transport, header, dumps, incarnation);
    else await restoreSlot(transport, header, dumps, incarnation);
  });
  await restoreOwnSlot();
  return id;
}
