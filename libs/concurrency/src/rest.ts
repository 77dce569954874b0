import { setTimeout as sleep } from 'node:timers/promises';

/** Waits that long, or until `signal` aborts. */
export function rest(ms: number, signal: AbortSignal): Promise<void> {
  return sleep(ms, undefined, { signal }).catch(() => {});
}
