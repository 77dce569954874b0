// A recovery freezes every slot, so that it judges a state which stands still, and then thaws them under a new id. The
// pipeline's own slot is frozen first, which keeps other recoveries out, and thawed last, which is how processes learn
// the id. One that dies leaves the slots frozen, and the next begins again.

import { randomUUID } from 'node:crypto';
import { WATERMARK_KEY } from '@tidemark/engine';
import { nameForStream } from '@tidemark/pipeline';
import { UnavailableError } from '../../errors.ts';
import { RECOVERED_KEY, REPAIR_KEY } from '../../store.ts';
import { listStreamsIn, openStreamLog, viewStream } from '../../stream-log.ts';
import type { Acknowledged } from '../acknowledgements.ts';
import { Dependencies } from '../dependencies.ts';
import { collectedPlaceField, type OutputPlace } from '../partition-outputs.ts';
import type { Argument } from '../redis-connection.ts';
import { RedisLeases } from '../redis-leases.ts';
import { RedisLog } from '../redis-log.ts';
import { Incarnation, LAYOUT_VERSION, type Slot, type Slots, slotsOf } from '../slots.ts';
import { Audit } from './audit.ts';
import { endedField, numberIn, type SlotState, surveySlot } from './slot-state.ts';

/** When the latest checkpoint that this state has heard of was begun. */
export const CHECKPOINT_KEY = 'checkpointed';
export const DEFAULT_LOCK_MS = 5000;
const RENEWALS_PER_LOCK = 5;
const REMEMBERED_IDS = 16;
/** The positions in `thaw.lua`'s KEYS. */
const [META, HIGH_WATER, SEALING, METADATA] = [1, 4, 5, 6];

type Edit = readonly [key: number, field: string, value: string | null];

export class RecoveryUnderWayError extends UnavailableError {
  constructor({ all }: Slots) {
    super(`another process is recovering pipeline "${all.name.pipeline}" after a failover, restart or restore.`);
  }
}

export interface ThawOptions {
  /** An operator has given up whatever was lost. */
  isLossAccepted?: boolean;
  /** What must be worked off again before the results are whole. */
  repair?: 'source' | 'logs';
  /** No checkpoint up to this time says that the state has gone back. */
  checkpointedAtMs: number;
}

export class Recovery {
  readonly token = randomUUID();
  private renewal?: NodeJS.Timeout;

  constructor(
    readonly slots: Slots,
    private readonly lockMs: number,
    private readonly acknowledged: Acknowledged = new Map(),
  ) {}

  /** With `id`, it yields to another recovery, and to one that has finished since that id was read. */
  async freeze(id?: string): Promise<SlotState[]> {
    const { slots, token, lockMs } = this;
    const freezeOne = async (slot: Slot, plan: object): Promise<SlotState> =>
      (await surveySlot(slot, token, { lockMs, acknowledged: [], ...plan })) ??
      Promise.reject(new RecoveryUnderWayError(slots));
    const acknowledged = [...this.acknowledged].map((write) => write.map(String));
    const all = await freezeOne(slots.all, { id, acknowledged });
    this.renewal ??= setInterval(() => this.hold(lockMs), lockMs / RENEWALS_PER_LOCK).unref();
    return [all, ...(await Promise.all(slots.partitions.map((slot) => freezeOne(slot, {}))))];
  }

  /** Lets work go on from the slots as they are, and returns their new id. */
  async thaw(states: readonly SlotState[], { isLossAccepted, repair, checkpointedAtMs }: ThawOptions): Promise<string> {
    const [all, ...partitions] = states;
    const audit = new Audit(states, new Map());
    const next = new Incarnation(all.slot.incarnation.nextId());
    const thawOne = (state: SlotState, edits: readonly Edit[]): Promise<unknown> => {
      const { slot } = state;
      const pushedAt = pushedAtOf(state, all);
      const plan = {
        edits: [
          [META, 'id', next.id],
          [META, 'pushedAt', pushedAt],
          [META, 'resumedPushedAt', pushedAt],
          [META, 'knownStamp', state.meta.get('stamp') ?? '0'],
          ...historyEdits(state, pushedAt),
          ...audit.unmetNeeds(state).map((field) => [META, field, null]),
          ...edits,
        ],
        stamps: isLossAccepted ? ['resumedAt', 'acceptedAt'] : ['resumedAt'],
      };
      const keys = ['leases', 'peaks', 'sealing', 'notes'].map((name) => slot.key(name));
      return this.run(slot, 'thaw', keys, [JSON.stringify(plan)]);
    };
    const streams = listStreamsIn(states.flatMap(({ highWater }) => [...highWater.keys()]));
    const gaps = isLossAccepted ? streams.map((stream): Edit => [META, nameForStream('mayHaveGap', stream), '1']) : [];
    await Promise.all(partitions.map((state) => thawOne(state, gaps)));

    const thawed = slotsOf(all.slot.transport, all.slot.name, next, partitions.length);
    const log = new RedisLog(thawed, new RedisLeases(thawed), new Dependencies(thawed, 0));
    // A partition may have lost a marker on which windows were sealed, and must take no event before it has it again.
    for (const stream of streams) {
      const watermark = viewStream(all.highWater, stream).get(WATERMARK_KEY);
      if (watermark !== undefined) await openStreamLog(log, stream).mark(Number(watermark));
    }
    const ends = (await log.logs()).map(({ end }) => end);
    await thawOne(all, [
      [META, 'version', String(LAYOUT_VERSION)],
      [METADATA, RECOVERED_KEY, JSON.stringify(ends)],
      ...(repair ? [[METADATA, REPAIR_KEY, repair === 'logs' ? JSON.stringify(ends) : ''] as const] : []),
      ...highWaterEdits(states, checkpointedAtMs),
      ...sealingEdits(all, partitions),
    ]);
    clearInterval(this.renewal);
    this.renewal = undefined;
    return next.id;
  }

  /** Lets another recovery in at once, if this one did not finish. */
  async end(): Promise<void> {
    if (!this.renewal) return;
    clearInterval(this.renewal);
    await this.hold(0);
  }

  /** `keys` and `args` are those after the recovery prelude's. */
  run(
    slot: Slot,
    script: 'hold' | 'swap' | 'thaw',
    keys: readonly string[],
    args: readonly Argument[],
  ): Promise<unknown> {
    return slot.explained(
      slot.transport.script(script, [slot.key('meta'), slot.key('recovery'), ...keys], [this.token, ...args]),
    );
  }

  /** If this fails, the lock runs out by itself, and whoever takes it fences this recovery. */
  private async hold(lockMs: number): Promise<void> {
    await this.run(this.slots.all, 'hold', [], [lockMs]).catch(() => {});
  }
}

/** The pipeline's own slot is read first: if it has been thawed, so have the others. */
export async function surveyAll({ all, partitions }: Slots): Promise<SlotState[]> {
  const own = await surveySlot(all);
  return [own, ...(await Promise.all(partitions.map((slot) => surveySlot(slot))))].flatMap((state) => state ?? []);
}

/** Layout version 1 did not tell pushed entries from others, so if any were pushed, the last one may have been. */
function pushedAtOf({ meta }: SlotState, all: SlotState): string {
  const wasPushedTo = [...all.highWater.keys()].some((key) => /^split:.*:(http|replay)$/.test(key));
  const isUnknown = numberIn(all.meta, 'version') === 1 && wasPushedTo;
  return meta.get(isUnknown ? 'stamp' : 'pushedAt') ?? '0';
}

/** Notes how far the id that ends here had come, and forgets the oldest such notes. */
function historyEdits({ meta }: SlotState, pushedAt: string): Edit[] {
  const earlier = [...meta.keys()].filter((field) => field.startsWith(endedField('')));
  const oldest = earlier.sort((a, b) => numberIn(meta, b) - numberIn(meta, a)).slice(REMEMBERED_IDS);
  return [...oldest.map((field): Edit => [META, field, null]), [META, endedField(meta.get('id') ?? ''), pushedAt]];
}

/** The pipeline's slot may have lost the high-water marks of pushed events that the partitions still hold. */
function highWaterEdits(states: readonly SlotState[], checkpointedAtMs: number): Edit[] {
  const highWater = new Map([[CHECKPOINT_KEY, checkpointedAtMs]]);
  for (const [key, value] of states.flatMap((state) => [...state.highWater]))
    highWater.set(key, Math.max(Number(value), highWater.get(key) ?? Number.NEGATIVE_INFINITY));
  return [...highWater].map(([key, value]) => [HIGH_WATER, key, String(value)]);
}

function sealingEdits({ sealing }: SlotState, partitions: readonly SlotState[]): Edit[] {
  // Commits that are made again may bring a pane to an emitted version with other contents.
  const versions = [...sealing.keys()].filter((field) => field.startsWith('emitted '));
  // Entries that were given up leave their offsets to new ones, whose outputs have not been collected.
  const places = partitions.flatMap(({ slot, meta }): Edit[] => {
    const field = collectedPlaceField(slot.index);
    const [offset]: OutputPlace = JSON.parse(sealing.get(field) ?? '[-1,0]');
    const end = numberIn(meta, 'end');
    return offset < end ? [] : [[SEALING, field, JSON.stringify([end, -1])]];
  });
  return [...versions.map((field): Edit => [SEALING, field, null]), ...places];
}
