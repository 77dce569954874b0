import { type Log, messageOf, TidemarkError, withoutSecrets } from '@tidemark/common';
import { isPassing } from '@tidemark/store';

const REPEAT_AFTER_MS = 30_000;
const MAX_REMEMBERED = 100;

/** Logs failures, each kind now and then, since every loop meets the same outage many times a second. */
export function failureLogger(log: Log): (error: unknown) => void {
  const toldAtMs = new Map<string, number>();
  return (error) => {
    const isKnown = error instanceof TidemarkError || !(error instanceof Error) || isPassing(error);
    const message = withoutSecrets(isKnown ? messageOf(error) : (error.stack ?? error.message));
    if (Date.now() - (toldAtMs.get(message) ?? 0) < REPEAT_AFTER_MS) return;
    if (toldAtMs.size >= MAX_REMEMBERED) toldAtMs.clear();
    toldAtMs.set(message, Date.now());
    if (isPassing(error)) log.warn(message);
    else log.error(message);
  };
}
