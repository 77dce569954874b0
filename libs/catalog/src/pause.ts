import type { EventLog } from '@tidemark/store';

const PAUSED_NOTE = 'paused';

/** While a pipeline is paused, its source is not read and its log is not worked off. Pushed events are still taken. */
export async function setPaused(log: EventLog, isPaused: boolean): Promise<void> {
  await log.record({ notes: new Map([[PAUSED_NOTE, isPaused ? '' : null]]) });
}

export async function isPaused(log: EventLog): Promise<boolean> {
  return (await log.note(PAUSED_NOTE)) !== undefined;
}
