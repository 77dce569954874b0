import type { GroupedQuery, Publication } from '@tidemark/engine';
import { relaySealed, relayWatermark, TOPICS } from '@tidemark/engine';
import type { Exchange } from '@tidemark/sql';
import type { Lease, PaneStore } from '@tidemark/store';

/** Sends what the sealer makes of one aggregate to where it is wanted: its query's topics, and the operators that read it. */
export class Publisher {
  /** It has put results on the topic `relay` since this was last cleared. */
  hasRelayed = false;
  private relayedMicros: number | null = null;

  constructor(
    private readonly query: GroupedQuery,
    private readonly store: PaneStore,
    private readonly lease: Lease,
    private readonly hasOutput: boolean,
    private readonly exchanges: readonly Exchange[],
  ) {}

  publish(publication: Publication): Promise<void> {
    const { name, window } = this.query;
    const final = publication.outputs.filter(({ topic }) => topic === TOPICS.final(name));
    const relayed = window
      ? final.flatMap(({ result }) => this.exchanges.map((exchange) => relaySealed(exchange, window, result)))
      : [];
    this.hasRelayed ||= relayed.length > 0;
    return this.store.publish(this.lease, {
      ...publication,
      outputs: [...(this.hasOutput ? publication.outputs : []), ...relayed],
    });
  }

  /** Call it once every window that ends by the watermark has been published. */
  async passOn(watermarkMicros: number | null): Promise<void> {
    if (watermarkMicros === null || watermarkMicros === this.relayedMicros || this.exchanges.length === 0) return;
    const outputs = this.exchanges.map((exchange) => relayWatermark(exchange, 0, watermarkMicros));
    await this.store.publish(this.lease, { query: this.query, outputs, sealed: [], emitted: [], liveRows: [] });
    this.relayedMicros = watermarkMicros;
    this.hasRelayed = true;
  }
}
