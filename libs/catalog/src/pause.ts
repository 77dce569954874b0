import type { EventLog } from '@tidemark/store';

const PAUSED_KEY = 'paused';

/** While a pipeline is paused, its source is not read and its log is not worked off. Pushed events are still taken. */
export async function setPaused(log: EventLog, isPaused: boolean): Promise<void> {
  await log.record({ metadata: new Map([[PAUSED_KEY, isPaused ? '' : null]]) });
}

export async function isPaused(log: EventLog): Promise<boolean> {
  return (await log.metadataValue(PAUSED_KEY)) !== undefined;
}
