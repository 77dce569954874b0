import type { GatewayIngestor, Member } from '@tidemark/cluster';
import { Loop } from '@tidemark/concurrency';
import { HEARD_UNTIL_KEY, UNHEARD_AT_KEY } from '@tidemark/engine';

const BEAT_MS = 250;
/** A longer silence from every gateway is an outage, after which senders get `idle_timeout` anew. */
const OUTAGE_MS = 1000;
const CHECK_MS = 1000;

/** Tells the sealer that input is being taken, and looks after what this gateway has acknowledged. */
export class Heartbeat {
  private readonly loops: Loop[];
  /** The acknowledgements that were last kept, as text. */
  private kept = '';

  /** Without `isListening`, no sender can reach this process. */
  constructor(
    private readonly member: Member,
    private readonly ingestors: ReadonlyMap<string, GatewayIngestor>,
    private readonly isListening: boolean,
  ) {
    const { store, onFailure } = member;
    const repeat = (step: () => Promise<void>, restMs: number): Loop =>
      new Loop(
        () =>
          step()
            .catch(onFailure)
            .then(() => undefined),
        restMs,
        onFailure,
      );
    this.loops = [
      repeat(() => this.beat(), BEAT_MS),
      repeat(() => store.check(), CHECK_MS),
      repeat(() => this.keepAcknowledged(), CHECK_MS),
    ];
  }

  /** Call it once no more requests are taken. */
  async stop(): Promise<void> {
    await Promise.all(this.loops.map((loop) => loop.stop()));
    await this.keepAcknowledged().catch(this.member.onFailure);
  }

  private async beat(): Promise<void> {
    const { plan, store } = this.member;
    const highWater = new Map(store.replicaWish());
    const mayIdle = plan.pipeline.streams.filter(({ time }) => time?.idleTimeoutMs !== undefined);
    if (mayIdle.length > 0 && (this.isListening || mayIdle.every(({ source }) => source.type !== 'http'))) {
      const refusedAtMs = Math.max(...[...this.ingestors.values()].map((ingestor) => ingestor.refusedAtMs));
      const heardUntilMs = (await store.record({})).get(HEARD_UNTIL_KEY) ?? 0;
      const nowMs = Date.now();
      highWater.set(HEARD_UNTIL_KEY, nowMs);
      highWater.set(UNHEARD_AT_KEY, nowMs - heardUntilMs > OUTAGE_MS ? nowMs : refusedAtMs);
    }
    if (highWater.size > 0) await store.record({ highWater });
  }

  private async keepAcknowledged(): Promise<void> {
    const { store, storage } = this.member;
    const acknowledged = new Map(store.acknowledged);
    const text = [...acknowledged].join();
    if (text !== this.kept) await storage.keepAcknowledged(acknowledged);
    this.kept = text;
  }
}
