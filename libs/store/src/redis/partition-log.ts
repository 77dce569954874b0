import { encodeEntry, type LineRange, type LogEntry } from '@tidemark/engine';
import { asBuffer } from '@tidemark/formats';
import { DEFAULT_STREAM, nameForStream } from '@tidemark/pipeline';
import { FencedError } from '../errors.ts';
import { judgeAppend } from '../rules/append.ts';
import type { PlaceGuard, SourcePlace, TokenGuard } from '../store.ts';
import { writeEntries } from './attachments.ts';
import { type Written, writtenIn } from './dependencies.ts';
import { describeSlot, lostState, type Needs, type Slot, textMapOf } from './slots.ts';

/** The second try knows the place. Only a reader that has lost its lease, and does not know yet, can move it again. */
const MAX_TRIES = 8;

/** What `append.lua` checks, and then writes beside the entry. Fields are those of the slot's meta hash. */
interface AppendPlan {
  /** The revision under which the events were decoded, which must be in force. */
  revision?: string;
  /** Nothing is written unless these fields hold these numbers. */
  expect?: Record<string, number>;
  /** Nothing is written unless this raises the field. */
  raise?: [field: string, number: string];
  /** The lines of known tokens are repeats. Nothing is written if all are. */
  spans?: TokenGuard['spans'];
  repeated?: LineRange[];
  set?: Record<string, number>;
  unset?: string;
  stamps: ('changedAt' | 'pushedAt')[];
  /** High-water marks of the events, of which the partition keeps a copy. */
  highWater?: [key: string, number: string][];
}

export interface LogWrite {
  /** `mark` runs even in a Redis that is full. */
  script: 'append' | 'mark';
  entry?: LogEntry;
  plan: AppendPlan;
  needs?: Needs;
}

/** Writes to one partition's log, in the order of the calls. */
export class PartitionLog {
  /** A write at a place may have to be sent again, so later ones wait for its answer. Others hold nothing up. */
  private lastAtPlace: Promise<unknown> = Promise.resolve();

  constructor(readonly slot: Slot) {}

  add(write: LogWrite): Promise<Written> {
    const { id } = this.slot.incarnation;
    return this.lastAtPlace.then(() => this.send(id, write));
  }

  addAtPlace(write: LogWrite, guard: PlaceGuard): Promise<Written> {
    const { id } = this.slot.incarnation;
    const written = this.lastAtPlace.then(() => this.sendUntilExpected(id, write, guard));
    this.lastAtPlace = written.catch(() => {});
    return written;
  }

  /** The partition is expected where the entry begins. It is elsewhere only when the source is read again. */
  private async sendUntilExpected(id: string, write: LogWrite, guard: PlaceGuard): Promise<Written> {
    const { slot } = this;
    const [input, line, mayHaveGap] = ['input', 'line', 'mayHaveGap'].map((field) =>
      nameForStream(field, guard.stream ?? DEFAULT_STREAM),
    );
    const toFields = (place: SourcePlace): Record<string, number> => ({ [input]: place[0], [line]: place[1] });
    let place = guard.after;
    let isGapAccepted = false;
    for (let tries = 0; tries < MAX_TRIES; tries++) {
      const verdict = judgeAppend(place, guard);
      if (verdict.type === 'gap' && !isGapAccepted) {
        await slot.incarnation.recoverFrom(id);
        throw lostState(slot.name, `${describeSlot(slot.index)} lacks events that the source has passed`);
      }
      const plan = { ...write.plan, expect: toFields(place) };
      const unset = verdict.type === 'gap' ? mayHaveGap : undefined;
      const { found, ...written } = await this.send(
        id,
        verdict.type === 'repeat'
          ? { ...write, entry: undefined, plan: { ...plan, stamps: [] } }
          : { ...write, plan: { ...plan, repeated: verdict.repeated, set: toFields(guard.through), unset } },
      );
      if (!found) return written;
      place = [Number(found.get(input) ?? 0), Number(found.get(line) ?? 0)];
      // An operator who has accepted a loss has let the source go on past it, once.
      isGapAccepted = found.has(mayHaveGap);
    }
    throw new FencedError(`another process is appending the source to ${describeSlot(slot.index)}.`);
  }

  /** `found` is the meta hash, if it was not as expected. */
  private async send(
    id: string,
    { script, entry, plan, needs }: LogWrite,
  ): Promise<Written & { found?: Map<string, string> }> {
    const { slot } = this;
    slot.incarnation.checkStill(id);
    const keys = ['log', 'tokens', 'peaks'].map((name) => slot.key(name));
    const payloads = entry ? [asBuffer(encodeEntry(entry))] : [];
    // Later writes wait only for those at a place.
    const write = { script, keys, payloads, needs, mayAttach: plan.expect !== undefined };
    const reply = await writeEntries(slot, { ...write, plan: { ...plan, channel: slot.key('appended') } });
    const [changedAt, pushedAt, found] = reply as (Buffer | Buffer[] | null)[];
    return { ...writtenIn(slot, [changedAt, pushedAt]), found: found ? textMapOf(found) : undefined };
  }
}
