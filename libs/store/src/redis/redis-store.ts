import { randomBytes } from 'node:crypto';
import { checkVersion } from '@tidemark/common';
import type { HighWaterMarks } from '@tidemark/engine';
import { ComposedStore } from '../composed-store.ts';
import { UnavailableError } from '../errors.ts';
import { LEASES, type Lease } from '../store.ts';
import type { Acknowledged } from './acknowledgements.ts';
import { Dependencies } from './dependencies.ts';
import { RedisPanes } from './panes/redis-panes.ts';
import { type RecoveryOptions, Supervisor } from './recovery/supervisor.ts';
import type { Argument, Transport } from './redis-connection.ts';
import { RedisLeases } from './redis-leases.ts';
import { RedisLog } from './redis-log.ts';
import { RedisMail } from './redis-mail.ts';
import { RedisOutbox } from './redis-outbox.ts';
import { RedisPartitions } from './redis-partitions.ts';
import { RedisSealing } from './redis-sealing.ts';
import {
  Incarnation,
  LAYOUT_VERSION,
  type Needs,
  type PipelineName,
  type Slot,
  type Slots,
  slotPrefix,
  slotsOf,
  textMapOf,
} from './slots.ts';

/** What is fixed when a pipeline's state is created. */
export interface Layout {
  partitionCount: number;
  /** The column that picks partitions, or ''. */
  partitionBy: string;
}

export interface RedisStoreOptions extends RecoveryOptions {
  /** Replicas that must hold a write before it is acknowledged, or anything counts on it. */
  replicaCount?: number;
}

/**
 * New commits, new results, a change among the workers or the sealers, a flush that is asked for or that a share has done, a
 * request to the leader or its answer, or a run that waits for commits.
 */
type Hint =
  'committed' | 'published' | 'workers' | 'sealers' | 'flushing' | 'flushed' | 'asked' | 'answered' | 'settling';

interface Parts {
  leases: RedisLeases;
  log: RedisLog;
  partitions: RedisPartitions;
  panes: RedisPanes;
  outbox: RedisOutbox;
}

/** A pipeline's state in Redis, shared by any number of processes. */
export class RedisStore extends ComposedStore<Parts> {
  readonly mail: RedisMail;
  readonly sealing: RedisSealing;
  private readonly dependencies: Dependencies;
  private readonly supervisor: Supervisor;

  private constructor(
    readonly name: PipelineName,
    readonly layout: Layout,
    readonly slots: Slots,
    options: RedisStoreOptions,
  ) {
    const leases = new RedisLeases(slots);
    const dependencies = new Dependencies(slots, options.replicaCount ?? 0);
    const outbox = new RedisOutbox(slots.all, leases, dependencies);
    const log = new RedisLog(slots, leases, dependencies);
    super(slots.all.incarnation.stateId, true, {
      leases,
      outbox,
      log,
      partitions: new RedisPartitions(slots, leases, outbox.recent),
      panes: new RedisPanes(slots, outbox, leases, dependencies),
    });
    this.mail = new RedisMail(slots.all);
    this.sealing = new RedisSealing({ slots, leases, log, outbox, dependencies });
    this.dependencies = dependencies;
    this.supervisor = new Supervisor(slots, dependencies.acknowledged, options);
    slots.all.incarnation.recover = () => this.supervisor.recover();
  }

  /** The state of this id as it should be, whatever is left of it. `check` then repairs it, or says why it cannot. */
  static expected(
    transport: Transport,
    name: PipelineName,
    id: string,
    layout: Layout,
    options: RedisStoreOptions,
  ): RedisStore {
    return new RedisStore(name, layout, slotsOf(transport, name, new Incarnation(id), layout.partitionCount), options);
  }

  /** Undefined if Redis has no whole state of this name. */
  static async find(
    transport: Transport,
    name: PipelineName,
    options: RedisStoreOptions = {},
  ): Promise<RedisStore | undefined> {
    const fields = ['isWhole', 'id', 'version', 'partitionCount', 'partitionBy'];
    const values = (await transport.command('hmget', [
      `${slotPrefix(name, 'all')}:meta`,
      ...fields,
    ])) as (Buffer | null)[];
    const meta = new Map(fields.flatMap((field, index) => (values[index] ? [[field, values[index].toString()]] : [])));
    return meta.has('isWhole') ? RedisStore.from(meta, transport, name, options) : undefined;
  }

  /** Creates the state, or joins in with another process that is doing so. */
  static async create(
    transport: Transport,
    name: PipelineName,
    layout: Layout,
    options: RedisStoreOptions = {},
  ): Promise<RedisStore> {
    const createSlot = (slot: number | 'all', fields: Record<string, Argument>): Promise<unknown> =>
      transport.script('create', [`${slotPrefix(name, slot)}:meta`], Object.entries(fields).flat());
    const meta = textMapOf(
      await createSlot('all', { id: randomBytes(6).toString('hex'), version: LAYOUT_VERSION, ...layout }),
    );
    const store = RedisStore.from(meta, transport, name, options);
    if (meta.has('isWhole')) return store;
    await Promise.all(store.slots.partitions.map((_, index) => createSlot(index, { id: store.id })));
    await store.progress();
    await store.slots.all.call('HSET', store.slots.all.key('meta'), 'isWhole', 1);
    return store;
  }

  private static from(
    meta: Map<string, string>,
    transport: Transport,
    name: PipelineName,
    options: RedisStoreOptions,
  ): RedisStore {
    checkVersion(`the state of "${name.pipeline}" in Redis`, Number(meta.get('version')), LAYOUT_VERSION);
    const layout = { partitionCount: Number(meta.get('partitionCount')), partitionBy: meta.get('partitionBy') ?? '' };
    return RedisStore.expected(transport, name, meta.get('id') ?? '', layout, options);
  }

  /** Looks at every slot for lost writes, and repairs what it can. Throws a StateLostError for what it cannot. */
  check(): Promise<void> {
    return this.supervisor.recover();
  }

  /** Brings the keys of an earlier release to today's layout, which that release then refuses. */
  upgrade(): Promise<void> {
    return this.supervisor.upgrade();
  }

  /** Goes on with what Redis still holds, and returns what is given up. */
  acceptLoss(): Promise<string[]> {
    return this.supervisor.acceptLoss();
  }

  /** The last pushed writes that are known to have been answered for. */
  get acknowledged(): Acknowledged {
    return this.dependencies.acknowledged;
  }

  /** High-water marks that a gateway keeps raising, so that every service waits for as many replicas as it does. */
  replicaWish(): HighWaterMarks {
    return this.dependencies.wish();
  }

  /** Waits for the replicas of these slots, if there are any to wait for, and says whether they answered. */
  tryToReplicate(slots: readonly Slot[], id = this.incarnation): Promise<boolean> {
    return this.dependencies.replicate(id, slots).then(
      () => true,
      (error) => (error instanceof UnavailableError ? false : Promise.reject(error)),
    );
  }

  borrow(lease: Lease): Lease {
    return this.parts.leases.borrow(lease);
  }

  /** Changes when this process finds that the state has been through a recovery. */
  get incarnation(): string {
    return this.slots.all.incarnation.id;
  }

  /** From now on, this process appends events, and gets partitions and the sealer, only while `revision` is in force. */
  workAs(revision: string): void {
    this.parts.leases.revision = revision;
  }

  async revision(): Promise<string | undefined> {
    return (await this.slots.all.call('HGET', this.slots.all.key('meta'), 'revision'))?.toString();
  }

  /** Fences every worker and sealer. The pipeline's own slot comes last, so a crash leaves the old revision showing. */
  async putInForce(revision: string): Promise<void> {
    const { all, partitions } = this.slots;
    const id = this.incarnation;
    // A service must be able to start while a replica is away, if only to say so.
    const settle = async (slots: readonly Slot[]): Promise<Needs> => {
      const needs = await this.dependencies.read(slots);
      await this.tryToReplicate(slots, id);
      all.incarnation.checkStill(id);
      return needs;
    };
    const revise = (slot: Slot, lease: string, needs: Needs): Promise<unknown> =>
      slot.run('revise', [slot.key('leases')], [revision, lease], needs);
    const ofCatalog = await settle([all]);
    await Promise.all(partitions.map((slot, index) => revise(slot, LEASES.partition(index), ofCatalog)));
    await revise(all, LEASES.sealer, await settle(partitions));
  }

  /** Notes that a service is alive for `ttlMs` more, or with 0 that it has left, and lists those that are. */
  async heartbeat(
    member: string,
    ttlMs: number,
    list: 'workers' | 'gateways' | 'sealers' = 'workers',
  ): Promise<string[]> {
    const { all } = this.slots;
    return ((await all.run('heartbeat', [all.key(list)], [member, ttlMs, this.parts.leases.revision])) as Buffer[])
      .map(String)
      .sort();
  }

  /** The channel of a hint, or that which hints at new entries in a partition. */
  channel(topic: number | Hint): string {
    return typeof topic === 'number' ? this.slots.partitions[topic].key('appended') : this.slots.all.key(topic);
  }

  async announce(topic: Hint): Promise<void> {
    await this.slots.all.transport.command('publish', [this.channel(topic), '']);
  }
}
