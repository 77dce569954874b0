// A Redis that restarts from an old snapshot has the right state, but too little of it. Each checkpoint leaves its time
// in Redis first, so a checkpoint that Redis has not heard of shows this.

import { StateLostError } from '@tidemark/store';
import type { RedisStore } from '@tidemark/store/redis';
import type { Shelf } from './shelf.ts';

const CHECKPOINT_PEAK = 'checkpointed';
const breaksAtLastCheck = new WeakMap<RedisStore, number>();

export async function noteCheckpoint(store: RedisStore, takenAtMs: number): Promise<void> {
  await store.record({ peaks: new Map([[CHECKPOINT_PEAK, takenAtMs]]) });
}

/** Redis can go back only while the connection is broken, so the shelf is read once after each break. */
export async function checkNotStale(store: RedisStore, shelf: Shelf): Promise<void> {
  const { breaks } = store.slots.all.transport;
  if (breaksAtLastCheck.get(store) === breaks) return;
  // A shelf that is away must not stop the pipeline. The checkpointer reports it.
  const [latest] = await shelf.checkpoints().catch(() => []);
  if (!latest) return;
  if (((await store.record({})).get(CHECKPOINT_PEAK) ?? 0) < latest.takenAtMs) {
    throw new StateLostError(
      `Redis has lost data of pipeline "${store.name.pipeline}": its state is older than checkpoint ${latest.id}.`,
      'Run `tidemark restore --replace` to go on from that checkpoint.',
    );
  }
  breaksAtLastCheck.set(store, breaks);
}
