// Puts a checkpoint in the place of what Redis holds. All of it is first staged under other names, so that a restore
// which Redis refuses, for want of memory, permission or a later version, leaves the state as it was.

import { messageOf, RunError } from '@tidemark/common';
import { TOPICS } from '@tidemark/engine';
import { asBuffer } from '@tidemark/formats';
import { DEFAULT_STREAM } from '@tidemark/pipeline';
import type { Transport } from '../redis-connection.ts';
import {
  everySlot,
  Incarnation,
  KeyList,
  type PipelineName,
  SAVED_KEYS,
  type Slot,
  slotsOf,
  textMapOf,
} from '../slots.ts';
import { readSnapshot } from '../snapshot-file.ts';
import { DEFAULT_LOCK_MS, Recovery, surveyAll, type ThawOptions } from './recovery.ts';
import { holdsState, latestIn, type SlotState } from './slot-state.ts';

/** Keys that a killed restore leaves behind go by themselves. */
const STAGED_TTL_MS = 3_600_000;

/** The staged name of each key that the checkpoint has. */
type Staged = Map<string, string>;

async function stage({ slots, token }: Recovery, path: string, staged: Map<Slot, Staged>): Promise<void> {
  await readSnapshot(path, slots.all.name, async ({ slot: index, keys }, dumps) => {
    const slot = index === 'all' ? slots.all : slots.partitions[index];
    const names: Staged = new Map();
    staged.set(slot, names);
    const restoreKey = async (key: string, position: number): Promise<void> => {
      if (dumps[position].length === 0) return;
      const name = slot.key('staged', token, position);
      names.set(key, name);
      await slot.transport.command('restore', [name, STAGED_TTL_MS, asBuffer(dumps[position]), 'REPLACE']);
    };
    const restores = keys.map(restoreKey);
    // After a failure, a key that is still on its way could arrive after the staged ones were removed.
    await Promise.allSettled(restores);
    await Promise.all(restores);
  });
}

/** For each stream of final rows, the sequence up to which all its sinks had taken it when the checkpoint was made. */
async function deliveredThrough(all: Slot, names: Staged): Promise<Map<string, number>> {
  const sinks = names.get(all.key('sinks'));
  const reports = sinks ? [...textMapOf(await all.transport.command('hgetall', [sinks])).values()] : [];
  const through = new Map<string, number>();
  for (const report of reports) {
    const { stream: topic, sequence }: { stream: string; sequence: number } = JSON.parse(report);
    through.set(topic, Math.min(sequence, through.get(topic) ?? sequence));
  }
  const prefix = all.key('results', '');
  const topics = [...names.keys()].flatMap((key) => (key.startsWith(prefix) ? [key.slice(prefix.length)] : []));
  const final = topics.filter(
    (topic) => topic.startsWith(TOPICS.archive(DEFAULT_STREAM)) || topic.startsWith(TOPICS.final('')),
  );
  return new Map(final.map((topic) => [topic, through.get(topic) ?? 0]));
}

async function swap(recovery: Recovery, slot: Slot, names: Staged, fields: [string, string][]): Promise<void> {
  const changing = ((await slot.transport.command('smembers', [slot.key('keys')])) as Buffer[]).map(String);
  const held = [...changing, ...[...SAVED_KEYS, 'workers', 'sealers', 'keys'].map((name) => slot.key(name))];
  const keys = new KeyList(slot.key('recovery'));
  const plan = {
    drop: held.map((key) => keys.positionOf(key)),
    moves: [...names].map(([key, name]) => [keys.positionOf(name), keys.positionOf(key)]),
    fields,
    renumber: [...(slot.index === 'all' ? await deliveredThrough(slot, names) : [])].map(([topic, after]) => ({
      topic,
      after: String(after),
      data: keys.positionOf(slot.key('results', topic)),
      index: keys.positionOf(slot.key('index', topic)),
    })),
  };
  await recovery.run(slot, 'swap', keys.keys.slice(1), [JSON.stringify(plan)]);
}

export interface RestoreOptions extends Omit<ThawOptions, 'isLossAccepted'> {
  /** What every process tells its operator. A restore without one is the operator's own, and gives up what came later. */
  because?: string;
}

/** `freeze` is called once all is staged. Returns the new id. If it fails after that, the next recovery finishes it. */
export async function restoreSlots(
  recovery: Recovery,
  path: string,
  freeze: () => Promise<readonly SlotState[]>,
  { because, ...options }: RestoreOptions,
): Promise<string> {
  const { slots } = recovery;
  const staged = new Map<Slot, Staged>();
  try {
    await Promise.all(everySlot(slots).map((slot) => slot.transport.script('permit', [slot.key('meta')], [])));
    await stage(recovery, path, staged);
    const before = (await freeze()).filter(holdsState);
    const restoredAt = Math.max(latestIn(before, 'restoredAt') + 1, Date.now() * 1000);
    const fields: [string, string][] = [
      ['restoredAt', String(restoredAt)],
      ['restoredBecause', because ?? ''],
      ['acceptedAt', String(because === undefined ? restoredAt : latestIn(before, 'acceptedAt'))],
    ];
    for (const slot of everySlot(slots).reverse()) {
      await swap(recovery, slot, staged.get(slot) ?? new Map(), fields);
      staged.delete(slot);
    }
  } finally {
    const unstage = ([slot, names]: [Slot, Staged]): unknown =>
      names.size > 0 && slot.transport.command('unlink', [...names.values()]);
    await Promise.allSettled([...staged].map(unstage));
  }
  return recovery.thaw(await surveyAll(slots), options);
}

/** An operator's restore. It replaces whatever Redis holds of the pipeline, once the whole file has proved sound. */
export async function restoreSnapshot(
  transport: Transport,
  name: PipelineName,
  path: string,
  checkpointedAtMs = Date.now(),
): Promise<void> {
  const { id, slots } = await readSnapshot(path, name);
  const recovery = new Recovery(slotsOf(transport, name, new Incarnation(id), slots.length - 1), DEFAULT_LOCK_MS);
  let hasBegun = false;
  const freeze = async (): Promise<SlotState[]> => {
    const states = await recovery.freeze();
    hasBegun = true;
    return states;
  };
  try {
    await restoreSlots(recovery, path, freeze, { checkpointedAtMs });
  } catch (error) {
    if (!hasBegun) throw error;
    throw new RunError(
      `the restore was cut short: ${messageOf(error)}`,
      'Run it again. If it has replaced any state, the next service to start finishes it, from the latest checkpoint.',
    );
  } finally {
    await recovery.end();
  }
}
