import { RunError } from '@tidemark/common';
import { rest } from '@tidemark/concurrency';
import { OVERDUE_MS } from '../outage.ts';
import type { SourceOptions } from '../source.ts';
import { PassingError } from './failures.ts';

const [FIRST_REST_MS, LONGEST_REST_MS] = [50, 1000];
/** A change of leader is over sooner than this, and is not worth a word. */
const FIRST_WARNING_MS = 2000;
const NEXT_WARNING_MS = 60_000;
/** A run that is to end by itself waits out a broker's restart, but not for long a mistake in the pipeline file. */
const [OUTAGE_TIMEOUT_MS, START_TIMEOUT_MS] = [120_000, 5000];
/** A little over, since a timer that fired early by the clock would earn a silent broker a second wait. */
export const FIRST_ANSWER_MS = START_TIMEOUT_MS + 50;

/** Repeats what fails for a passing reason: for ever in a run that follows the topic, and else for a while. */
export class RetryPolicy {
  /** Each piece of work in progress, and from when it shows the brokers to be out of reach. */
  private readonly overdueAtMs = new Map<object, number>();
  private hasSucceeded = false;

  constructor(
    private readonly topic: string,
    private readonly options: SourceOptions,
    private readonly signal: AbortSignal,
  ) {}

  get isOverdue(): boolean {
    return this.options.now() > Math.min(...this.overdueAtMs.values());
  }

  /** Throws the signal's reason if the run stops first. */
  until<Result>(attempt: (isRetry: boolean) => Promise<Result>): Promise<Result> {
    this.overdueAtMs.set(attempt, this.options.now() + OVERDUE_MS);
    return this.repeat(attempt).finally(() => this.overdueAtMs.delete(attempt));
  }

  private async repeat<Result>(attempt: (isRetry: boolean) => Promise<Result>): Promise<Result> {
    const { follow, now, warn } = this.options;
    const startedMs = now();
    let warnAtMs = startedMs + FIRST_WARNING_MS;
    for (let failures = 0; ; failures++) {
      this.signal.throwIfAborted();
      try {
        const result = await attempt(failures > 0);
        this.hasSucceeded = true;
        return result;
      } catch (error) {
        this.signal.throwIfAborted();
        if (!(error instanceof PassingError)) throw error;
        const what = `cannot read the Kafka topic ${this.topic}: ${error.message}.`;
        const timeoutMs = this.hasSucceeded ? OUTAGE_TIMEOUT_MS : START_TIMEOUT_MS;
        if (!follow && now() - startedMs >= timeoutMs) throw new RunError(what, error.remedy);
        if (now() >= warnAtMs && (follow || this.hasSucceeded)) {
          warn(`${what} ${error.remedy} Still trying.`);
          warnAtMs = now() + NEXT_WARNING_MS;
        }
      }
      await rest(Math.min(LONGEST_REST_MS, FIRST_REST_MS * 2 ** failures), this.signal);
    }
  }
}
