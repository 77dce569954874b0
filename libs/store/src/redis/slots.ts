// Where a pipeline lives in Redis. Each partition's keys share a hash tag, and so do those of the pipeline as a whole.
//
//   tidemark:{namespace:pipeline:3}:     meta  leases  keys  recovery  log  tokens  outputs  peaks
//                                        panes:QUERY  pane:QUERY:START  sketch:QUERY:START:N  journal:NAME
//                                        followed:QUERY:START  finished:QUERY:START
//   tidemark:{namespace:pipeline:all}:   meta  leases  keys  recovery  notes  peaks  sealing  sinks  workers  sealers
//                                        results:STREAM  index:STREAM  live:QUERY:START[:PART]  carried:QUERY
//                                        gateways  mail:ADDRESS
//
// `turn` and `gate:N` last only for a write: see `attachments.ts`.
//
// `keys` lists the keys whose names vary, so that a slot can be dumped or deleted without a scan. Version 1 had none
// of the fields of `meta` that `recovery/slot-state.ts` describes, and a recovery adds them.

import { randomBytes } from 'node:crypto';
import { messageOf } from '@tidemark/common';
import { FencedError, OutdatedError, StateLostError } from '../errors.ts';
import type { Argument, ScriptCall, Transport } from './redis-connection.ts';
import type { ScriptName } from './scripts.ts';

export const LAYOUT_VERSION = 2;

/** The keys with fixed names that a checkpoint holds, beside `meta` and `keys`. */
export const SAVED_KEYS = ['log', 'tokens', 'outputs', 'notes', 'peaks', 'sealing', 'sinks'];

export type SlotName = number | 'all';

export interface PipelineName {
  namespace: string;
  pipeline: string;
}

export function slotPrefix({ namespace, pipeline }: PipelineName, slot: SlotName | 'jobs'): string {
  return `tidemark:{${namespace}:${pipeline}:${slot}}`;
}

export type StreamReply = [id: Buffer, fields: Buffer[]][];

export function pairsOf(reply: unknown): [Buffer, Buffer][] {
  const items = reply as Buffer[];
  return Array.from({ length: items.length / 2 }, (_, index) => [items[2 * index], items[2 * index + 1]]);
}

export function textMapOf(reply: unknown): Map<string, string> {
  return new Map(pairsOf(reply).map(([field, value]) => [field.toString(), value.toString()]));
}

export function lostState(name: PipelineName, what: string): StateLostError {
  return new StateLostError(
    `Redis has lost data of pipeline "${name.pipeline}" in namespace "${name.namespace}": ${what}.`,
    'Run `tidemark restore` to go on from the last checkpoint, or use another --namespace to start afresh.',
  );
}

export function describeSlot(slot: SlotName): string {
  return slot === 'all' ? 'the outbox' : `partition ${slot}`;
}

/**
 * The id that scripts expect in a meta hash. Each recovery gives it a new suffix, so that a call which was based on the
 * state before is refused, even one that needs no lease.
 */
export class Incarnation {
  /** Called when a slot has refused `id`. Resolves once work can go on, perhaps under another id. */
  recover: () => Promise<void> = async () => {};

  constructor(public id: string) {}

  /** The part that outlives recoveries. */
  get stateId(): string {
    return this.id.split(':')[0];
  }

  nextId(): string {
    return `${this.stateId}:${randomBytes(4).toString('hex')}`;
  }

  /** Looks for lost writes, after a sign of them under `id`. Resolves only if the state is still that of `id`. */
  async recoverFrom(id: string): Promise<void> {
    if (id === this.id) await this.recover();
    this.checkStill(id);
  }

  /** Work of several steps calls this before each, with the id under which it began. */
  checkStill(id: string | undefined): void {
    if (id !== this.id) throw new FencedError('Redis has failed over, restarted or been restored; starting over.');
  }
}

/** What a write depends on in other slots, by the field of `meta` that keeps it. */
export type Needs = ReadonlyMap<string, number>;

/** The keys of one hash tag. */
export class Slot {
  constructor(
    readonly transport: Transport,
    readonly name: PipelineName,
    readonly index: SlotName,
    readonly incarnation: Incarnation,
  ) {}

  key(...parts: (string | number)[]): string {
    return [slotPrefix(this.name, this.index), ...parts].join(':');
  }

  /** `keys` and `args` are those after the prelude's. */
  scriptCall(keys: readonly string[], args: readonly Argument[], needs: Needs = new Map()): ScriptCall {
    const expected = [this.incarnation.id, ...[...needs].map(([field, value]) => `${field}=${value}`)].join(' ');
    return { keys: [this.key('meta'), ...keys], args: [expected, ...args] };
  }

  run(script: ScriptName, keys: readonly string[], args: readonly Argument[], needs?: Needs): Promise<unknown> {
    const call = this.scriptCall(keys, args, needs);
    return this.explained(this.transport.script(script, call.keys, call.args));
  }

  /** One command, for small replies. It fails if the slot has lost its state. */
  call(command: string, key: string, ...args: Argument[]): Promise<unknown> {
    return this.run('guarded', [key], [command, ...args]);
  }

  /** One command whose reply is too large to pass through Lua. It fails as `call` does. */
  async read(command: string, ...args: Argument[]): Promise<unknown> {
    const { id } = this.incarnation;
    const reply = await this.transport.command(command, args);
    this.incarnation.checkStill(id);
    await this.call('EXISTS', this.key('meta'));
    return reply;
  }

  /** Turns a script's refusal into an error that says what to do next. Call it as the script is sent. */
  async explained<T>(reply: Promise<T>): Promise<T> {
    const { incarnation, name } = this;
    const sentId = incarnation.id;
    try {
      return await reply;
    } catch (error) {
      const code = messageOf(error).split(' ')[0];
      const where = describeSlot(this.index);
      if (code === 'LOST' || code === 'UNCHECKED') {
        await incarnation.recoverFrom(sentId);
        throw new FencedError(`${where} was being recovered.`);
      }
      if (code === 'FENCED') throw new FencedError(`the work on ${where} has passed to another owner.`);
      if (code !== 'OUTDATED') throw error;
      throw new OutdatedError(
        `pipeline "${name.pipeline}" was since started with other queries, columns or sinks.`,
        'Restart this service with the current file.',
      );
    }
  }
}

export interface Slots {
  all: Slot;
  partitions: Slot[];
}

/** In this order, the pipeline's own slot first. */
export function everySlot({ all, partitions }: Slots): Slot[] {
  return [all, ...partitions];
}

export function slotsOf(
  transport: Transport,
  name: PipelineName,
  incarnation: Incarnation,
  partitionCount: number,
): Slots {
  const partitions = Array.from(
    { length: partitionCount },
    (_, index) => new Slot(transport, name, index, incarnation),
  );
  return { all: new Slot(transport, name, 'all', incarnation), partitions };
}

/** The keys that a script's plan refers to by their position in KEYS. */
export class KeyList {
  readonly keys: string[];
  private readonly positions = new Map<string, number>();

  constructor(...fixed: string[]) {
    this.keys = fixed;
  }

  positionOf(key: string): number {
    // Lua counts from 1, and the meta hash comes first.
    const position = this.positions.get(key) ?? this.keys.push(key) + 1;
    this.positions.set(key, position);
    return position;
  }
}
