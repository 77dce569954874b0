import { DecodePool, type InputOpener } from '@tidemark/sources';
import type { PipelinePlan, StreamPlan } from '@tidemark/sql';
import type { EventLog, Lease } from '@tidemark/store';
import { type AppenderOptions, SourceAppender } from '../source-appender.ts';
import { type DecoderOptions, SourceDecoder } from '../source-decoder.ts';
import type { Turn } from '../watermarks.ts';
import { DecodedShares } from './decoded-shares.ts';
import type { Offer, Outcome, TurnGrant } from './protocol.ts';

export interface StreamSharesOptions extends AppenderOptions, Pick<DecoderOptions, 'warn'> {
  decodeThreadUrl?: URL;
  /** Makes the turn for one share's writes. */
  createTurn: () => Turn;
}

/** The shares of one stream that a gateway is offered under one lease. */
export class StreamShares {
  private readonly pool: DecodePool;
  private readonly decoder: SourceDecoder;
  private readonly decoded = new DecodedShares();
  private lastOffered = 0;
  private lastGranted = 0;
  /** How many inputs each share has, by its first. */
  private readonly inputCounts = new Map<number, number>();

  constructor(
    private readonly plan: PipelinePlan,
    stream: StreamPlan,
    private readonly log: EventLog,
    readonly lease: Lease,
    private readonly opener: InputOpener,
    private readonly options: StreamSharesOptions,
  ) {
    this.pool = new DecodePool(stream.readSchema, options.decodeThreadUrl);
    this.decoder = new SourceDecoder(plan, stream, log.partitionCount, { ...options, pool: this.pool });
  }

  accept({ firstInput, inputs, arrivalMicros }: Offer): void {
    if (firstInput <= this.lastOffered) return;
    this.lastOffered = firstInput;
    this.inputCounts.set(firstInput, inputs.length);
    this.decoded.add(firstInput, () => {
      const batch = { extent: new Map(), inputs: inputs.map((description) => this.opener.open(description)) };
      return this.decoder.decode(batch, firstInput, () => arrivalMicros);
    });
  }

  /** Undefined for a grant that has come twice: the leader may have moved on, and the lease would not fence a second try. */
  async takeTurn({ firstInput, cursor }: TurnGrant): Promise<{ outcome: Outcome; error?: unknown } | undefined> {
    if (firstInput <= this.lastGranted) return undefined;
    this.lastGranted = firstInput;
    const endInput = firstInput + (this.inputCounts.get(firstInput) ?? Number.POSITIVE_INFINITY);
    for (const input of this.inputCounts.keys()) if (input <= firstInput) this.inputCounts.delete(input);
    const appender = new SourceAppender(this.plan, this.log, this.lease, this.options);
    appender.cursor = cursor;
    const turn = this.options.createTurn();
    const positions = new Map<string, string | null>();
    let cutShort: Outcome = { type: 'declined' };
    try {
      for await (const step of this.decoded.take(firstInput)) {
        const isFirst = cutShort.type === 'declined';
        cutShort = { type: 'failed' };
        // This proves the lease, and makes the appends count on the extent that the leader recorded.
        if (isFirst) await turn(() => appender.record(new Map()), false);
        for (const [key, position] of await turn(() => appender.append(step), false)) positions.set(key, position);
      }
    } catch (error) {
      return { outcome: cutShort, error };
    }
    return { outcome: cursor.input === endInput ? { type: 'done', cursor, positions: [...positions] } : cutShort };
  }

  async close(): Promise<void> {
    const stopped = this.decoded.close();
    this.opener.close();
    await stopped;
    await this.pool.close();
  }
}
