import { isDeepStrictEqual } from 'node:util';
import { type Log, messageOf, RunError, TidemarkError, withoutSecrets } from '@tidemark/common';
import { ConflictError } from '@tidemark/disk';
import type { Mark } from '@tidemark/sinks';
import { type Outbox, StateLostError, UnavailableError } from '@tidemark/store';
import CircuitBreaker from 'opossum';
import type { Delivery, Urgency } from './delivery.ts';
import { readRefusals } from './refusals.ts';
import { decodeReport, describeLoss, encodeReport, type SinkReport, sinkReportsOf } from './routes.ts';

const BREAKER = {
  // A timeout here would not stop the write, so each sink has its own.
  timeout: false,
  volumeThreshold: 3,
  errorThresholdPercentage: 50,
  resetTimeout: 2000,
  rollingCountTimeout: 10_000,
  errorFilter: (error: unknown): boolean => !isSinksFault(error),
} as const;
const FIRST_DELAY_MS = 200;
const MAX_DELAY_MS = 5000;

function isSinksFault(error: unknown): boolean {
  return !(error instanceof UnavailableError || error instanceof StateLostError || error instanceof ConflictError);
}

/** How long to wait after so many failures in a row. The jitter keeps sinks from returning all at once. */
export function backoffMs(failures: number): number {
  return Math.round(Math.min(MAX_DELAY_MS, FIRST_DELAY_MS * 2 ** (failures - 1)) * (0.75 + Math.random() / 4));
}

/** A delivery behind a breaker, which reports how its sink is doing. */
export class GuardedDelivery {
  failures = 0;
  readonly totals = { writes: 0, failures: 0 };
  private readonly breaker: CircuitBreaker<[Urgency], Mark>;
  private running: Promise<unknown> = Promise.resolve();
  private reported?: SinkReport;
  private lastError?: TidemarkError;
  private hasToldLoss = false;

  constructor(
    readonly delivery: Delivery,
    private readonly outbox: Outbox,
    private readonly log: Log,
    private readonly now: () => number,
  ) {
    const written = (mark: Mark): Promise<void> => {
      this.totals.writes++;
      return this.report(this.progressAt(mark));
    };
    this.breaker = new CircuitBreaker((when) => delivery.step(when, written), BREAKER);
  }

  get isBreakerOpen(): boolean {
    return this.breaker.opened;
  }

  /** Attempts in this process wait for each other. */
  attempt(when: Urgency, lastReport?: SinkReport): Promise<void> {
    const attempt = (): Promise<void> => this.attemptNow(when, lastReport);
    const result = this.running.then(attempt, attempt);
    this.running = result.catch(() => {});
    return result;
  }

  async close(): Promise<void> {
    await this.running;
    this.breaker.shutdown();
    await this.delivery.sink.close?.();
  }

  private async attemptNow(when: Urgency, lastReport = this.reported): Promise<void> {
    const { label } = this.delivery.sink;
    try {
      const progress = this.progressAt(await this.breaker.fire(when));
      const isReported = isDeepStrictEqual(
        JSON.parse(JSON.stringify({ ...progress, atMs: lastReport?.atMs })),
        lastReport,
      );
      if (!isReported) await this.report(progress);
      if (this.lastError) this.log.info(`${label} is taking results again.`);
      this.failures = 0;
      this.lastError = undefined;
    } catch (cause) {
      this.failures++;
      if (!isSinksFault(cause)) throw cause;
      const error =
        this.lastError && cause instanceof Error && CircuitBreaker.isOurError(cause)
          ? this.lastError
          : this.explained(cause);
      if (error.message !== this.lastError?.message) this.log.warn(error.message);
      this.lastError = error;
      this.totals.failures++;
      // Not this process's own last word, which a sink that has gone back since would no longer bear out.
      const { id, topic } = this.delivery.route;
      const known = (await sinkReportsOf(this.outbox)).get(id) ?? { topic, sequence: 0 };
      await this.report({ ...known, error: error.message.split('\n')[0] });
      throw error;
    }
  }

  private explained(error: unknown): TidemarkError {
    if (error instanceof TidemarkError) return error;
    return new RunError(
      `cannot write to ${this.delivery.sink.label}: ${withoutSecrets(messageOf(error))}`,
      'Its results wait in the outbox until that is put right.',
    );
  }

  private progressAt(mark: Mark): Omit<SinkReport, 'atMs'> {
    const { route, sink } = this.delivery;
    const { sequence, sealedThroughMicros, lacksResults = false } = mark;
    if (lacksResults && !this.hasToldLoss)
      this.log.warn(`${describeLoss(sink.label)}\nRestore a later copy of it, or run the input again with new state.`);
    this.hasToldLoss = lacksResults;
    return { topic: route.topic, sequence, sealedThroughMicros, lacksResults, refusals: readRefusals(route, mark) };
  }

  private async report(progress: Omit<SinkReport, 'atMs'>): Promise<void> {
    const text = encodeReport({ ...progress, atMs: this.now() });
    this.reported = decodeReport(text);
    await this.outbox.reportSink(this.delivery.route.id, text);
  }
}
