// A server that has frozen or been cut off refuses nothing: it is silent. These keep a request from waiting on one.

import { RunError } from '@tidemark/common';

export const TIMEOUT_MS = 1000;
const PROBE_INTERVAL_MS = 250;
const REST_MS = 2000;

/** Lets `work` take as long as it needs, so long as its server keeps answering `probe` promptly. */
export function whileAnswering<T>(work: Promise<T>, probe: () => Promise<unknown>): Promise<T> {
  let timer: NodeJS.Timeout | undefined;
  let isOver = false;
  const silence = new Promise<never>((_, reject) => {
    const schedule = (): void => {
      clearTimeout(timer);
      if (!isOver) timer = setTimeout(ask, PROBE_INTERVAL_MS);
    };
    const ask = (): void => {
      timer = setTimeout(() => reject(new RunError(`no answer in ${TIMEOUT_MS} ms`)), TIMEOUT_MS);
      probe().then(schedule, reject);
    };
    schedule();
  });
  return Promise.race([work, silence]).finally(() => {
    isOver = true;
    clearTimeout(timer);
  });
}

/** After a failure, gives the same failure at once for a while. Then one request finds out, and the others do not wait. */
export class Breaker {
  private failure?: { error: unknown; atMs: number };

  async run<T>(attempt: () => Promise<T>): Promise<T> {
    const { failure } = this;
    if (failure && performance.now() - failure.atMs < REST_MS) throw failure.error;
    if (failure) failure.atMs = performance.now();
    try {
      const result = await attempt();
      this.failure = undefined;
      return result;
    } catch (error) {
      this.failure = { error, atMs: performance.now() };
      throw error;
    }
  }
}
