// What a recovery reads of a slot. These fields of its meta hash are times in microseconds, by its server's clock:
//
//   changedAt                 its last write that another slot may count on
//   pushedAt                  its last write that no source could give again
//   revisedAt                 when a pipeline file was last put in force
//   needs:SLOT:FIELD          the changedAt or pushedAt of another slot that this one counts on
//   resumedAt                 its last recovery, and in resumedPushedAt its pushedAt then. No write in between survived
//   ended:ID                  its pushedAt when a recovery replaced that id
//   knownStamp                the stamp of the last log entry that is known to be pushed or not
//   acceptedAt                when an operator last gave up all that was lost
//   restoredAt                the same in every slot of one restore, with its reason in restoredBecause
//
// `server` is the replication id under which the slot was last found whole, or `frozen`.

import { type Slot, textMapOf } from '../slots.ts';

type Hash = ReadonlyMap<string, string>;

export interface SlotState {
  slot: Slot;
  replicationId: string;
  /** A recovery was at work on it. */
  isTaken: boolean;
  meta: Hash;
  recovery: Hash;
  highWater: Hash;
  sealing: Hash;
}

export const endedField = (id: string): string => `ended:${id}`;

export function numberIn(hash: Hash, field: string): number {
  return Number(hash.get(field) ?? 0);
}

/** The greatest value that any of the slots has in this field of its meta hash. */
export function latestIn(states: readonly SlotState[], field: string): number {
  return Math.max(0, ...states.map(({ meta }) => numberIn(meta, field)));
}

/** With a token it freezes the slot first, and gives undefined if it could not. */
export async function surveySlot(slot: Slot, token = '', plan: object = {}): Promise<SlotState | undefined> {
  const keys = ['meta', 'recovery', 'peaks', 'sealing'].map((name) => slot.key(name));
  const reply = (await slot.transport.script('survey', keys, [token, JSON.stringify(plan)])) as unknown[] | null;
  if (!reply) return undefined;
  const [meta, recovery, highWater, sealing] = reply.slice(2).map(textMapOf);
  return { slot, replicationId: String(reply[0]), isTaken: reply[1] === 1, meta, recovery, highWater, sealing };
}

export function holdsState({ slot, meta }: SlotState): boolean {
  return meta.get('id')?.split(':')[0] === slot.incarnation.stateId;
}

/** The slots that hold the pipeline's state as of its latest restore. The others have nothing to go on from. */
export function survivorsAmong(states: readonly SlotState[]): SlotState[] {
  const holding = states.filter(holdsState);
  const restoredAt = latestIn(holding, 'restoredAt');
  return holding.filter(({ meta }) => numberIn(meta, 'restoredAt') === restoredAt);
}

/** Whether every slot takes calls, under one id. */
export function isRunning(states: readonly SlotState[]): boolean {
  const id = states[0].meta.get('id');
  return states.every(
    (state) =>
      holdsState(state) &&
      state.meta.get('id') === id &&
      (state.meta.get('server') ?? state.replicationId) === state.replicationId,
  );
}

export function isFrozen(states: readonly SlotState[]): boolean {
  return states.filter(holdsState).every(({ meta }) => meta.get('server') === 'frozen');
}
