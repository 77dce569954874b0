// The leader moves the outbox's topic `relay` into the partitions' logs, and trims it to where all of them have come. It
// does nothing else meanwhile, so a checkpoint finds each result in the outbox, in the logs, or in both.

import type { StoredResult } from '@tidemark/engine';
import { dealOut, TOPICS } from '@tidemark/engine';
import type { Dependencies } from './dependencies.ts';
import { needsOf } from './dependencies.ts';
import type { RedisLog } from './redis-log.ts';
import type { RedisOutbox } from './redis-outbox.ts';
import type { Slots } from './slots.ts';

const BYTES_PER_ROUND = 4 << 20;

interface Relayer {
  slots: Slots;
  outbox: RedisOutbox;
  log: RedisLog;
  dependencies: Dependencies;
}

export async function relayResults({ slots, outbox, log, dependencies }: Relayer): Promise<void> {
  const { id } = slots.all.incarnation;
  const { trimmed, head } = await outbox.bounds(TOPICS.relay);
  if (head <= trimmed) return;
  const round: StoredResult[] = [];
  const send = async (): Promise<void> => {
    const results = round.splice(0);
    const numbered = results.map(({ relay, ...result }) => ({
      ...result,
      relay: relay && { ...relay, sequence: result.sequence },
    }));
    const written = await log.relay(
      dealOut(numbered, slots.partitions.length),
      await dependencies.settle(id, [slots.all]),
    );
    await dependencies.replicate(
      id,
      written.map(({ slot }) => slot),
    );
    await outbox.trim(TOPICS.relay, results[results.length - 1].sequence, needsOf(written));
  };
  let sizeBytes = 0;
  for await (const result of outbox.results(TOPICS.relay, trimmed)) {
    round.push(result);
    sizeBytes += result.sizeBytes;
    if (sizeBytes < BYTES_PER_ROUND) continue;
    await send();
    sizeBytes = 0;
  }
  if (round.length > 0) await send();
}
