import type { GatewayIntake, Member } from '@tidemark/cluster';
import { HEARD_UNTIL_PEAK, UNHEARD_AT_PEAK } from '@tidemark/engine';
import { Loop } from '@tidemark/runtime';

const BEAT_MS = 250;
/** A longer silence from every gateway is an outage, after which senders get `idle_timeout` anew. */
const OUTAGE_MS = 1000;
const CHECK_MS = 1000;

/** Tells the sealer that input is being taken, and checks that Redis still holds what this gateway has acknowledged. */
export function startHeartbeat({ plan, store, onFailure }: Member, intake: GatewayIntake): Loop {
  const hasIdleTimeout = plan.pipeline.time?.idleTimeoutMs !== undefined;
  let checkedAtMs = Date.now();
  const beat = async (): Promise<void> => {
    const peaks = new Map(store.replicaWish());
    if (hasIdleTimeout) {
      const heardUntilMs = (await store.record({})).get(HEARD_UNTIL_PEAK) ?? 0;
      const nowMs = Date.now();
      peaks.set(HEARD_UNTIL_PEAK, nowMs);
      peaks.set(UNHEARD_AT_PEAK, nowMs - heardUntilMs > OUTAGE_MS ? nowMs : intake.refusedAtMs);
    }
    if (peaks.size > 0) await store.record({ peaks });
    if (Date.now() - checkedAtMs < CHECK_MS) return;
    checkedAtMs = Date.now();
    await store.check();
  };
  return new Loop(
    () =>
      beat().then(
        () => undefined,
        (error) => void onFailure(error),
      ),
    BEAT_MS,
    onFailure,
  );
}
