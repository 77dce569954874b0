import { messageOf, RunError, withoutSecrets } from '@tidemark/common';
import { rest } from '@tidemark/concurrency';
import type { SourceOptions } from './source.ts';

const FIRST_DELAY_MS = 50;
const MAX_DELAY_MS = 2000;
/** A run that is to end by itself waits this long for a server. */
const TIMEOUT_MS = 10_000;

/** A server that has frozen or been cut off refuses nothing, so a reply this late counts as an outage until it comes. */
export const OVERDUE_MS = 1500;

/** Paces the attempts to reach a server, and tells the user once that it is away and once that it is back. */
export class Outage {
  private sinceMs?: number;
  private askedAtMs?: number;
  private delayMs = FIRST_DELAY_MS;

  constructor(
    private readonly server: string,
    private readonly remedy: string,
    private readonly options: SourceOptions,
  ) {}

  get isOngoing(): boolean {
    const { sinceMs, askedAtMs } = this;
    return sinceMs !== undefined || (askedAtMs !== undefined && this.options.now() - askedAtMs > OVERDUE_MS);
  }

  async awaiting<T>(reply: Promise<T>): Promise<T> {
    this.askedAtMs = this.options.now();
    try {
      return await reply;
    } finally {
      this.askedAtMs = undefined;
    }
  }

  /** Waits until the next attempt is due. Throws when the run should wait no longer. */
  async failed(error: unknown, signal: AbortSignal): Promise<void> {
    const { follow, now, warn } = this.options;
    const what = `cannot reach ${this.server} (${withoutSecrets(messageOf(error))})`;
    if (this.sinceMs === undefined) warn(`${what}; waiting for it.`);
    this.sinceMs ??= now();
    if (!follow && now() - this.sinceMs >= TIMEOUT_MS) throw new RunError(`${what}.`, this.remedy);
    await this.pause(signal);
  }

  /** Each is twice as long as the last, until `worked`. */
  async pause(signal: AbortSignal): Promise<void> {
    await rest(this.delayMs, signal);
    this.delayMs = Math.min(MAX_DELAY_MS, this.delayMs * 2);
  }

  reached(): void {
    if (this.sinceMs !== undefined) this.options.warn(`reached ${this.server}.`);
    this.sinceMs = undefined;
  }

  worked(): void {
    this.reached();
    this.delayMs = FIRST_DELAY_MS;
  }
}
