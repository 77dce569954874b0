// Slots lie on different shards, and each shard can lose its last writes by itself. So a write that counts on another
// slot, as freeing a pane counts on the results that replace it, records how far that slot had come. A recovery can then
// tell whether anything was lost that the rest counts on. With replicas to wait for, nothing of that kind can be.

import type { HighWaterMarks } from '@tidemark/engine';
import { acknowledgementKey, mergeAcknowledged } from './acknowledgements.ts';
import { everySlot, type Needs, type Slot, type SlotName, type Slots } from './slots.ts';

const REPLICAS_KEY = 'replicas:';
/** How long a gateway's wish for replicas holds for the other services after it was last made known. */
const WISH_TTL_MS = 5000;

/** How far a slot had come after a write, by its own clock in microseconds. */
export interface Written {
  slot: Slot;
  changedAt: number;
  pushedAt: number;
}

export function writtenIn(slot: Slot, reply: unknown): Written {
  const [changedAt, pushedAt] = (reply as (Buffer | null)[]).map(Number);
  return { slot, changedAt, pushedAt };
}

export function needField(slot: SlotName, timestamp: 'changedAt' | 'pushedAt'): string {
  return `needs:${slot}:${timestamp}`;
}

export function needsOf(written: readonly Written[]): Needs {
  const needs = new Map<string, number>();
  for (const one of written) {
    for (const timestamp of ['changedAt', 'pushedAt'] as const) {
      const field = needField(one.slot.index, timestamp);
      if (one[timestamp] > (needs.get(field) ?? 0)) needs.set(field, one[timestamp]);
    }
  }
  return needs;
}

export class Dependencies {
  readonly acknowledged = new Map<string, number>();
  private wishedCount = 0;
  /** What a recovery wrote is in every slot, and all later work counts on it. */
  private replicatedId?: string;

  constructor(
    private readonly slots: Slots,
    private readonly replicaCount: number,
  ) {}

  /** Has the sealer wait for replicas too, even if only the gateway was told to. */
  wish(): HighWaterMarks {
    return new Map(this.replicaCount > 0 ? [[REPLICAS_KEY + this.replicaCount, Date.now() + WISH_TTL_MS]] : []);
  }

  observe(highWater: HighWaterMarks): void {
    this.wishedCount = 0;
    for (const [key, untilMs] of highWater) {
      if (key.startsWith(REPLICAS_KEY) && untilMs > Date.now())
        this.wishedCount = Math.max(this.wishedCount, Number(key.slice(REPLICAS_KEY.length)));
    }
  }

  /** Notes pushed writes that were made under `id`, and that this process is about to answer for. */
  acknowledge(id: string, written: readonly Written[]): void {
    mergeAcknowledged(
      this.acknowledged,
      written.map(({ slot, pushedAt }) => [acknowledgementKey(slot.index, id), pushedAt]),
    );
  }

  /** Resolves once the replicas hold all that these slots do, and fails if the state is no longer that of `id`. */
  async replicate(id: string, slots: readonly Slot[]): Promise<void> {
    const count = Math.max(this.replicaCount, this.wishedCount);
    const { all } = this.slots;
    all.incarnation.checkStill(id);
    if (count === 0 || slots.length === 0) return;
    const touched = this.replicatedId === id ? new Set(slots) : everySlot(this.slots);
    const touches = [...touched].map((slot) => slot.scriptCall([], []));
    await all.explained(all.transport.replicate(touches, count));
    all.incarnation.checkStill(id);
    this.replicatedId = id;
  }

  /** Makes all that these slots hold safe to count on, and returns what a write that does so must record. */
  async settle(id: string, slots: readonly Slot[]): Promise<Needs> {
    const needs = await this.read(slots);
    await this.replicate(id, slots);
    return needs;
  }

  /** As `settle`, but without waiting for replicas. */
  async read(slots: readonly Slot[]): Promise<Needs> {
    const readOne = async (slot: Slot): Promise<Written> =>
      writtenIn(slot, await slot.call('HMGET', slot.key('meta'), 'changedAt', 'pushedAt'));
    return needsOf(await Promise.all(slots.map(readOne)));
  }
}
