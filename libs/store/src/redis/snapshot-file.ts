// A cluster's checkpoint is a record file of envelopes: `start`, then for each slot its keys as Redis dumps them, then
// `end`. The pipeline's own slot is first in the file and is restored last. Version 1 has no timestamps.
//
// It is a consistent cut without stopping ingest, workers or sealers. Each slot is dumped at one instant, the pipeline's own
// first, so every partition is at or past the saved source position, and skips what the source then gives again. Results
// that are published after that instant are made again, since their panes are not freed meanwhile: see `sweeper.ts`.

import { RunError } from '@tidemark/common';
import { withFile, writeDurably } from '@tidemark/disk';
import { CorruptDataError, packEnvelope, unpackEnvelope } from '@tidemark/formats';
import { checkFileHeader, FILE_HEADER_BYTES, fileHeader, readRecord, recordParts } from '../record-file.ts';
import { everySlot, type PipelineName, SAVED_KEYS, type Slot, type SlotName, type Slots, slotPrefix } from './slots.ts';

const SNAPSHOT = { magic: 'tidemark-rds', version: 2, title: 'the checkpoint' };
const DUMP_ATTEMPTS = 50;

/** How far a slot had come, as in its meta hash. */
export interface Timestamps {
  changedAt: number;
  pushedAt: number;
  revisedAt: number;
}

interface StartHeader {
  type: 'start';
  id: string;
  /** It was taken while replicas were behind, so a failover may rightly go back past it. */
  isUnreplicated?: boolean;
}

export interface SlotHeader {
  type: 'slot';
  slot: SlotName;
  keys: string[];
  timestamps?: Timestamps;
}

type RecordHeader = StartHeader | SlotHeader | { type: 'end' };

export interface SnapshotSummary extends StartHeader {
  slots: SlotHeader[];
}

async function dumpOf(slot: Slot): Promise<Uint8Array> {
  for (let attempt = 0; attempt < DUMP_ATTEMPTS; attempt++) {
    const changing = ((await slot.call('SMEMBERS', slot.key('keys'))) as Buffer[]).map(String);
    const keys = [slot.key('keys'), ...SAVED_KEYS.map((name) => slot.key(name)), ...changing];
    const reply = (await slot.run('dump', keys, [])) as [dumps: Buffer[], timestamps: (Buffer | null)[]] | null;
    if (!reply) continue;
    const [changedAt, pushedAt, revisedAt] = reply[1].map(Number);
    const timestamps = { changedAt, pushedAt, revisedAt };
    return packEnvelope<RecordHeader>(
      { type: 'slot', slot: slot.index, keys: [slot.key('meta'), ...keys], timestamps },
      reply[0],
    );
  }
  throw new RunError(
    `partition ${slot.index} kept opening new windows while it was being saved.`,
    'The next checkpoint will try again.',
  );
}

/** The caller holds the leader's lease, and does not sweep until this returns. */
export function writeSnapshot(
  { id, slots }: { id: string; slots: Slots },
  path: string,
  isUnreplicated = false,
): Promise<void> {
  async function* parts(): AsyncGenerator<Uint8Array> {
    let index = 0;
    yield fileHeader(SNAPSHOT);
    yield* recordParts(packEnvelope<RecordHeader>({ type: 'start', id, isUnreplicated }), index++);
    for (const slot of everySlot(slots)) yield* recordParts(await dumpOf(slot), index++);
    yield* recordParts(packEnvelope<RecordHeader>({ type: 'end' }), index);
  }
  return writeDurably(path, 'w', parts());
}

/** Calls `visit` on each slot's record in the file's order. Without one, it only proves the whole file sound. */
export function readSnapshot(
  path: string,
  name: PipelineName,
  visit?: (header: SlotHeader, dumps: Uint8Array[]) => Promise<void>,
): Promise<SnapshotSummary> {
  return withFile(path, 'r', async (file) => {
    await checkFileHeader(file, SNAPSHOT);
    const { size } = await file.stat();
    const summary: SnapshotSummary = { type: 'start', id: '', slots: [] };
    for (let position = FILE_HEADER_BYTES, index = 0; ; index++) {
      const { stamp, payload, end } = await readRecord(file, position, size);
      if (stamp !== index) throw new CorruptDataError(`record ${index} is out of place`);
      const { header, parts } = unpackEnvelope<RecordHeader>(payload);
      position = end;
      if (header.type === 'end') return summary;
      if (header.type === 'start') {
        Object.assign(summary, header);
        continue;
      }
      if (header.keys[0] !== `${slotPrefix(name, header.slot)}:meta`)
        throw new CorruptDataError('it was taken of another pipeline or namespace');
      summary.slots.push(header);
      await visit?.(header, parts);
    }
  });
}
