import { randomBytes } from 'node:crypto';
import { RunError } from '@tidemark/common';
import { ComposedStore } from '../composed-store.ts';
import { LEASES, type Store } from '../store.ts';
import type { Argument, Transport } from './redis-connection.ts';
import { RedisLeases } from './redis-leases.ts';
import { RedisLog } from './redis-log.ts';
import { RedisOutbox } from './redis-outbox.ts';
import { RedisPanes } from './redis-panes.ts';
import { RedisPartitions } from './redis-partitions.ts';
import { Incarnation, LAYOUT_VERSION, type PipelineName, type Slots, slotPrefix, slotsOf, textMapOf } from './slots.ts';

/** What is fixed when a pipeline's state is created. */
export interface Layout {
  partitionCount: number;
  /** The column that picks partitions, or ''. */
  partitionBy: string;
}

export interface RedisStoreOptions {
  /** Replicas that must hold events sent over HTTP before they are acknowledged. */
  replicaCount?: number;
}

interface Parts {
  leases: RedisLeases;
  log: RedisLog;
  partitions: RedisPartitions;
  panes: RedisPanes;
  outbox: RedisOutbox;
}

/** A pipeline's state in Redis, shared by any number of processes. */
export class RedisStore extends ComposedStore<Parts> {
  private constructor(
    id: string,
    readonly name: PipelineName,
    readonly layout: Layout,
    readonly slots: Slots,
    { replicaCount = 0 }: RedisStoreOptions,
  ) {
    const leases = new RedisLeases(slots);
    const outbox = new RedisOutbox(slots.all, leases);
    const log = new RedisLog(slots, leases, replicaCount);
    super(id, {
      leases,
      outbox,
      log,
      partitions: new RedisPartitions(slots, leases),
      panes: new RedisPanes(slots, outbox),
    });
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
    const version = Number(meta.get('version'));
    if (version !== LAYOUT_VERSION) {
      throw new RunError(
        `the state of "${name.pipeline}" in Redis has layout version ${version}, and this release reads ${LAYOUT_VERSION}.`,
        'Use the release that wrote it.',
      );
    }
    const incarnation = new Incarnation(meta.get('id') ?? '');
    const layout = { partitionCount: Number(meta.get('partitionCount')), partitionBy: meta.get('partitionBy') ?? '' };
    const slots = slotsOf(transport, name, incarnation, layout.partitionCount);
    return new RedisStore(incarnation.stateId, name, layout, slots, options);
  }

  override readonly acquire: Store['acquire'] = (name, ...rest) => {
    if (name === LEASES.sealer) this.parts.panes.forgetFollowed();
    return this.parts.leases.acquire(name, ...rest);
  };

  /** Changes when this process finds that the state was restored. */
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

  /** Fences every worker and the sealer. The pipeline's own slot comes last, so a crash leaves the old revision showing. */
  async putInForce(revision: string): Promise<void> {
    const { all, partitions } = this.slots;
    await Promise.all(
      partitions.map((slot, index) => slot.run('revise', [slot.key('leases')], [revision, LEASES.partition(index)])),
    );
    await all.run('revise', [all.key('leases')], [revision, LEASES.sealer]);
  }

  /** Notes that a worker is alive for `ttlMs` more, or with 0 that it has left, and lists those that are. */
  async heartbeat(worker: string, ttlMs: number): Promise<string[]> {
    const { all } = this.slots;
    return ((await all.run('heartbeat', [all.key('workers')], [worker, ttlMs, this.parts.leases.revision])) as Buffer[])
      .map(String)
      .sort();
  }

  /** The channel that hints at new entries in a partition, new commits, new results, or a change among the workers. */
  channel(topic: number | 'committed' | 'published' | 'workers'): string {
    return typeof topic === 'number' ? this.slots.partitions[topic].key('appended') : this.slots.all.key(topic);
  }

  async announce(topic: 'workers' | 'committed'): Promise<void> {
    await this.slots.all.transport.command('publish', [this.channel(topic), '']);
  }
}
