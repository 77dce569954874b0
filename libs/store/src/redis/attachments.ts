// Lua copies and hashes every byte of a script's arguments, which costs Redis more than all else that it does with them.
// So the large payloads of stream entries are attached to a script, and not passed through it:
//
//   1. The script is rehearsed. It makes its checks, and answers with the entries that it would add.
//   2. MULTI
//        the script       if the entries are still those, it does all else, and renames each stream to its gate
//        XADD gate ...    for each entry. With NOMKSTREAM, this does nothing unless the script has opened the gate
//        RENAME gate ...  back to the stream
//      EXEC
//
// No other client sees a gate, and what is stored is the same either way. If Redis declines the transaction, as it does
// when it is full, the payloads go through the script after all.

import { setTimeout as sleep } from 'node:timers/promises';
import { sumLengths } from '../record-file.ts';
import type { Argument, ScriptCall } from './redis-connection.ts';
import type { ScriptName } from './scripts.ts';
import type { Needs, Slot } from './slots.ts';

/** Below this, the rehearsal costs more than it saves. */
const MIN_ATTACHED_BYTES = 128 << 10;
const TURN_POLL_MS = 4;
const MAX_TURN_POLLS = 100;

/** A call of a script that begins with `entries.lua`. */
export interface EntryWrite {
  script: ScriptName;
  keys: readonly string[];
  plan: object;
  /** The arguments between the plan and the payloads. */
  args?: readonly Argument[];
  /** One for each entry. */
  payloads: readonly Buffer[];
  /** Attaching takes two trips, so a later call of the same caller could overtake this one. */
  mayAttach: boolean;
  needs?: Needs;
}

type RehearsedEntry = [streamPosition: number, id: string, ...fields: (string | false)[]];

class EntryWriter {
  /** Every step names the incarnation in which the first was taken. */
  private readonly call: ScriptCall;

  constructor(
    private readonly slot: Slot,
    private readonly write: EntryWrite,
  ) {
    this.call = slot.scriptCall(write.keys, [], write.needs);
  }

  passThrough(): Promise<unknown> {
    const { script, args = [], payloads } = this.write;
    return this.slot.transport.script(script, this.call.keys, [...this.spellPlan(), ...args, ...payloads]);
  }

  async attach(): Promise<unknown> {
    for (let polls = 0; polls < MAX_TURN_POLLS; polls++) {
      const reply = await this.slot.transport.script(this.write.script, this.call.keys, this.spellPlan({}));
      const [word, atMicros, entries] = Array.isArray(reply) ? reply.map(String) : [];
      if (word === 'rehearsed')
        return this.perform(atMicros, entries).then((replies) => (replies ? replies[0] : this.passThrough()));
      // The script has found that there is nothing to write.
      if (word !== 'busy') return reply;
      await sleep(TURN_POLL_MS);
    }
    return this.passThrough();
  }

  private perform(atMicros: string, entries: string): Promise<unknown[] | undefined> {
    const { script, args = [], payloads } = this.write;
    const { keys } = this.call;
    const rehearsed: RehearsedEntry[] = JSON.parse(entries);
    const streams = [...new Set(rehearsed.map(([stream]) => stream))];
    const nameGate = (stream: number): string => this.slot.key('gate', stream);
    const gates = streams.map((stream, index) => [stream, keys.length + index + 1]);
    return this.slot.transport.transact(
      script,
      { keys: [...keys, ...streams.map(nameGate)], args: [...this.spellPlan({ atMicros, entries, gates }), ...args] },
      [
        ...rehearsed.map(([stream, id, ...fields], index) => ({
          name: 'xadd',
          args: [nameGate(stream), 'NOMKSTREAM', id, ...fields.map((one) => (one === false ? payloads[index] : one))],
        })),
        ...streams.map((stream) => ({ name: 'rename', args: [nameGate(stream), keys[stream - 1]] })),
      ],
    );
  }

  private spellPlan(attached?: object): Argument[] {
    const { plan, payloads } = this.write;
    return [...this.call.args, JSON.stringify({ ...plan, sizes: payloads.map(({ length }) => length), attached })];
  }
}

/** Resolves to the script's reply. */
export function writeEntries(slot: Slot, write: EntryWrite): Promise<unknown> {
  const writer = new EntryWriter(slot, write);
  const isWorthIt = write.mayAttach && sumLengths(write.payloads) >= MIN_ATTACHED_BYTES;
  return slot.explained(isWorthIt ? writer.attach() : writer.passThrough());
}
