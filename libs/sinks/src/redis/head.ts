// A write spans scripts and, in a cluster, masters, so it cannot be one transaction. It takes a version from the head,
// writes rows under that version, and then commits the mark. The head shows a write that was left unfinished.
//
// One master may lose its data while the head keeps the mark. So each has a witness, which a write raises before its
// rows and again after them. A witness behind the head shows that its master has forgotten; one ahead, that the head has.

import { checkVersion } from '@tidemark/common';
import { ConflictError } from '@tidemark/disk';
import type { Mark } from '../sink.ts';
import type { Keyspace } from './keyspace.ts';
import type { SinkTransport } from './transport.ts';

const FORMAT = 1;

export interface HeadState {
  owner: string;
  /** The digest of the layout that the rows have. */
  layout: string;
  /** The fields that the sink may have set in a hash. */
  fields: string[];
  mark: Mark;
  /** The rows are being written from the beginning, and are not fit to be read. */
  isRefilling?: boolean;
  /** Where the witnesses are, and what the last finished write left them at. */
  witnesses?: { slots: readonly number[]; version: number };
  /** The slots that have rows, if that is known and they are few. */
  slots?: number[];
}

export function parseState(text: string, label: string): HeadState {
  const { format, ...state } = JSON.parse(text);
  checkVersion(`the mark of ${label}`, format, FORMAT);
  return state;
}

const stateText = (state: HeadState): string => JSON.stringify({ format: FORMAT, ...state });

/** The head as one writer knows it. Each change to it fails if another writer has made one since. */
export class Head {
  state?: HeadState;
  lastWrite: 'done' | 'running' | 'abandoned' = 'done';
  /** Empty if there is no head. */
  version = '';
  private breaksAtBegin = 0;

  constructor(
    private readonly transport: SinkTransport,
    readonly keyspace: Keyspace,
    private readonly label: string,
    private readonly leaseMs: number,
  ) {}

  async read(): Promise<void> {
    const reply = await this.transport.script('readHead', [this.keyspace.head], []);
    const [version, state, lastWrite] = reply as [string | null, string | null, Head['lastWrite']];
    this.version = version ?? '';
    this.state = state === null ? undefined : parseState(state, this.label);
    this.lastWrite = lastWrite;
  }

  /** How the masters of a cluster stand to the last finished write. */
  async askWitnesses(): Promise<'level' | 'ahead' | 'behind'> {
    const { slots = [], version = 0 } = this.state?.witnesses ?? {};
    const seen = await Promise.all(slots.map((slot) => this.witness(slot, [])));
    if (seen.some((witness) => witness < version)) return 'behind';
    return seen.some((witness) => witness > version) ? 'ahead' : 'level';
  }

  /** `state` stands if the write is never finished. */
  async begin(state: HeadState): Promise<void> {
    this.breaksAtBegin = this.transport.breaks;
    await this.claim([stateText(state)]);
    const { slots = [], version = 0 } = state.witnesses ?? {};
    await this.raiseWitnesses((slot) => (slots.includes(slot) ? version : 0), Number(this.version));
  }

  renew(): Promise<void> {
    return this.claim([]);
  }

  async commit(state: HeadState): Promise<HeadState> {
    const { transport, keyspace } = this;
    const version = Number(this.version) + 1;
    await this.raiseWitnesses(() => version - 1, version);
    if (transport.breaks !== this.breaksAtBegin) throw new Error('the connection dropped during a write');
    const next = { ...state, witnesses: keyspace.masterSlots && { slots: keyspace.masterSlots, version } };
    if (!(await transport.script('commit', [keyspace.head], [this.version, String(version), stateText(next)])))
      throw new ConflictError(this.label);
    this.version = String(version);
    return next;
  }

  private async claim(state: readonly string[]): Promise<void> {
    const args = [this.version, String(this.leaseMs), ...state];
    const version = await this.transport.script('claim', [this.keyspace.head], args);
    if (version === null) throw new ConflictError(this.label);
    this.version = String(version);
  }

  private async raiseWitnesses(leastOf: (slot: number) => number, version: number): Promise<void> {
    await Promise.all(
      (this.keyspace.masterSlots ?? []).map(async (slot) => {
        const seen = await this.witness(slot, [leastOf(slot), version]);
        if (seen > version) throw new ConflictError(this.label);
        if (seen < leastOf(slot)) throw new Error('a master lost data during a write');
      }),
    );
  }

  private async witness(slot: number, raising: readonly number[]): Promise<number> {
    return Number(await this.transport.script('witness', [this.keyspace.key(slot, 'fence')], raising.map(String)));
  }
}
