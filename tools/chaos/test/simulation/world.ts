// The real roles and the real Lua scripts on a real Redis. Only the source and the sinks other than Redis are in memory.

import assert from 'node:assert';
import { mkdirSync } from 'node:fs';
import { ask, beginCheckpoint, openRequest, SealingLeader, ShareSealer } from '@tidemark/cluster';
import { Delivery, encodeReport, RequestLedger, routesOf, trimOutbox } from '@tidemark/delivery';
import { ConflictError, openFolder } from '@tidemark/disk';
import { PartitionWorker, planShares } from '@tidemark/execution';
import { drain, followClock, PushIngestor, ShareLostError, SourceReaders } from '@tidemark/ingest';
import { LookupTables } from '@tidemark/lookup';
import { RedisSink } from '@tidemark/sinks/redis';
import { countStages } from '@tidemark/sql';
import { FencedError, LEASES, REPAIR_KEY } from '@tidemark/store';
import { RedisStore, restoreSnapshot } from '@tidemark/store/redis';
import { toLines } from '@tidemark/testing';
import { ModelSource } from './model-source.ts';
import { Crash } from './scheduler.ts';
import { Shards } from './shards.ts';
import { Sharing } from './sharing.ts';
import { Table, TableSink } from './table-sink.ts';

const PARTITIONS = 3;
const LAYOUT = { partitionCount: PARTITIONS, partitionBy: '' };
/** Leases and recoveries end only when the scheduler says so. */
const FOREVER_MS = 3_600_000;
const FORMAT = { type: 'json', header: true };
const SHARED_INPUTS_PER_BATCH = 4;
const now = () => Date.UTC(2025, 8);
const nameTable = ({ query, topic }) => query?.name ?? topic;
export const direct = (_, perform) => perform();

/** The scheduler decides how long a retry takes. Even a timer of 0 ms would fire at a step that no seed decides. */
class EagerIngestor extends PushIngestor {
  async pause() {}
}

export class World {
  /** Each batch's extent, by its stream and number. */
  extents = new Map();
  /** Newest first. */
  checkpoints = [];
  acknowledged = 0;
  restores = 0;
  /** What processes said of the repairs that they made by themselves. */
  repairs = new Set();
  /** Each gateway's store, which remembers what it has acknowledged for as long as the schedule lasts. */
  gateways = new Map();
  sharing = new Sharing(this);
  private draftCount = 0;

  /**
   * The batches of an input that `isPushed` come as requests with idempotency keys, and any other's from a replayable
   * source. With `keepsResults`, no final row is freed.
   */
  constructor(settings) {
    Object.assign(this, settings);
    const { plan, connection, random, inputs } = settings;
    this.sources = inputs.filter(({ isPushed }) => !isPushed);
    this.requests = inputs
      .flatMap(({ stream, isPushed, batches }) =>
        isPushed ? batches.map((events, index) => ({ stream, events, index })) : [],
      )
      .sort((a, b) => a.index - b.index);
    this.lookups = new LookupTables(plan);
    this.name = { namespace: 'sim', pipeline: plan.pipeline.name };
    this.tables = new Map(routesOf(plan).map((route) => [nameTable(route), new Table(settings.keptOfMark)]));
    this.shards = new Shards(connection, this.name, PARTITIONS, random);
  }

  async create() {
    this.id = (await RedisStore.create(this.connection, this.name, LAYOUT)).id;
    mkdirSync(this.folder);
    this.ledgers = await openFolder(`${this.folder}/ledgers`);
    await this.seal('first', direct, 0);
    await this.shards.replicateAll();
  }

  /** A process's own view of Redis, with each call passing through the gate. */
  async storeThrough(gate) {
    const { connection, shards } = this;
    const transport = {
      script: (name, keys, args) => gate(name, () => connection.script(name, keys, args)),
      command: (name, args) => gate(name, () => connection.command(name, args)),
      transact: (name, call, then) => gate(name, () => connection.transact(name, call, then)),
      replicate: (touches) => gate('wait', () => shards.wait(touches, gate !== direct && !this.isFinishing)),
    };
    const options = {
      replicaCount: Number(Boolean(this.waitsForReplicas)),
      storage: {
        acknowledged: async () => new Map(),
        checkpoints: async () => [...this.checkpoints],
        withCheckpointFile: (id, use) => use(this.checkpoints.find((checkpoint) => checkpoint.id === id).path),
      },
      mayRestore: true,
      hasPushedStream: this.requests.length > 0,
      hasReplayableStream: this.sources.length > 0,
      lockMs: FOREVER_MS,
      waitMs: 0,
      warn: (message) => this.repairs.add(message),
    };
    const found = await RedisStore.find(transport, this.name, options);
    return found ?? RedisStore.expected(transport, this.name, this.id, LAYOUT, options);
  }

  async read(owner, gate) {
    const store = await this.storeThrough(gate);
    const lease = await store.acquire(LEASES.source, owner, FOREVER_MS);
    if (!lease) return 'idle';
    const { extents } = this;
    const openOffsetLog = (stream) => ({
      read: (batch) => gate('extent', async () => extents.get(`${stream} ${batch}`)),
      write: (batch, extent) =>
        gate('extent', async () => {
          if (extents.has(`${stream} ${batch}`)) throw new ConflictError('the offset log');
          extents.set(`${stream} ${batch}`, extent);
        }),
    });
    // Streams that are read together keep in step by a timer. Without that, the seed decides how far one gets ahead.
    const unpaced = { ...this.plan, upstream: new Map() };
    // Outside the schedule no gateway answers, though some may still be listed.
    const peers = this.isShared && gate !== direct ? this.sharing.openPeers(store, gate) : undefined;
    const readers = new SourceReaders(unpaced, store, lease, { now, openOffsetLog, peers, turn: (write) => write() });
    await readers.consume(this.openSources(), new AbortController().signal).catch((error) => {
      if (error instanceof ShareLostError) this.sharing.counts.lostShares++;
      throw error;
    });
    await store.release(lease);
    return 'idle';
  }

  /** Both gateways may be sending the same request. After a restore, the sender begins again with its first. */
  async push(owner, gate, count = Number.POSITIVE_INFINITY) {
    const gateway = this.gateways.get(owner) ?? {};
    const { restores } = this;
    const unlessOvertaken = (label, perform) =>
      gate(label, () => (this.restores === restores ? perform() : Promise.reject(new Crash())));
    gateway.gate = unlessOvertaken;
    gateway.store ??= await this.storeThrough((...call) => gateway.gate(...call));
    this.gateways.set(owner, gateway);
    if (this.random.below(4) === 0) await gateway.store.check();
    const ingestors = new Map(
      this.plan.streams.map((stream) => [stream.name, new EagerIngestor(this.plan, stream, gateway.store, now)]),
    );
    const submit = ({ stream, events, index }) =>
      ingestors
        .get(stream)
        .submit({ body: Buffer.from(toLines(events)), format: FORMAT, idempotencyKey: String(index) });
    const end = Math.min(this.requests.length, this.acknowledged + count);
    for (let next = this.acknowledged; next < end; next = this.acknowledged) {
      const requests = this.requests.slice(next, next + 2);
      // A request that is still being retried would make calls for a later life of this gateway.
      const failure = (await Promise.allSettled(requests.map(submit))).find(({ status }) => status === 'rejected');
      if (failure || this.restores !== restores) throw failure?.reason ?? new Crash();
      this.acknowledged = Math.max(this.acknowledged, next + requests.length);
    }
    return 'idle';
  }

  openSources() {
    const inputCount = this.isShared ? SHARED_INPUTS_PER_BATCH : 1;
    return new Map(
      this.sources.map(({ stream, batches }) => [stream, new ModelSource(batches, this.random, inputCount)]),
    );
  }

  readShares(owner, gate, isLeaving) {
    return this.sharing.readShares(owner, gate, now, isLeaving);
  }

  async work(owner, gate, partition = this.random.below(PARTITIONS)) {
    const store = await this.storeThrough(gate);
    const lease = await store.acquire(LEASES.partition(partition), owner, FOREVER_MS);
    if (!lease) return 'idle';
    // Now and then it finishes no window, like a worker of an earlier release.
    const panes = this.random.below(8) === 0 ? undefined : store.sealing.openPanes(partition);
    const worker = await PartitionWorker.start(this.plan, store, lease, partition, this.duck, this.lookups, {
      ownPanes: panes,
    });
    const { offset } = worker.progress;
    while (await worker.step()) await worker.commit();
    await store.release(lease);
    return worker.progress.offset === offset ? 'idle' : undefined;
  }

  get shares() {
    const { ofQueries, ofPartitions } = planShares(this.plan, PARTITIONS);
    return [...ofPartitions, ...ofQueries];
  }

  /** Leases some shares, and returns a function that takes each a step further. */
  private async holdShares(store, owner, shares, how) {
    const context = { plan: this.plan, store, connection: this.duck, now, tables: this.lookups };
    let sealers = [];
    for (const share of shares) {
      const lease = await store.sealing.acquire(share.name, owner, FOREVER_MS, how);
      if (lease) sealers.push(new ShareSealer(share, lease, context));
    }
    return async () => {
      const flush = openRequest(await store.record({}), 'flush');
      const progress = await store.progress();
      for (const sealer of sealers) {
        const { partition } = sealer.share;
        await sealer.step(partition === undefined ? progress : [progress[partition]], flush).catch((error) => {
          // Another process may have seized it.
          if (!(error instanceof FencedError)) throw error;
          sealers = sealers.filter((other) => other !== sealer);
        });
      }
    };
  }

  /** Holds one share beside the leader, from which it takes it, and so goes on publishing during checkpoints. */
  async sealShare(owner, gate, share = this.random.pick(this.shares)) {
    const step = await this.holdShares(await this.storeThrough(gate), owner, [share], 'seize');
    for (let rounds = 1 + this.random.below(4); rounds > 0; rounds--) await step();
    return this.random.below(2) === 0 ? 'idle' : undefined;
  }

  async lead(owner, gate) {
    const store = await this.storeThrough(gate);
    const lease = await store.acquire(LEASES.sealer, owner, FOREVER_MS);
    return { store, lease, leader: lease && (await SealingLeader.open(this.plan, store, lease)) };
  }

  /** Leads, and holds the shares that are free. */
  async seal(owner, gate, rounds = 1 + this.random.below(4), beforeRound = async () => {}) {
    const { store, lease, leader } = await this.lead(owner, gate);
    if (!lease) return 'idle';
    const stepShares = await this.holdShares(store, owner, rounds > 0 ? this.shares : [], 'acquire');
    for (let round = 0; round < rounds; round++) {
      await beforeRound();
      await followClock(this.plan, store, await store.record({}));
      if (gate === direct) await ask(store, 'flush');
      await stepShares();
      await leader.step(await store.record({}), true);
    }
    if (this.random.below(3) === 0) await trimOutbox(this.plan, store, this.keepsResults ? Infinity : 2000);
    // Requests come twice to a sink only if it gets well ahead of the last checkpoint.
    if (rounds === 0 || this.random.below(this.isPushed ? 10 : 2) === 0) await this.checkpoint(store, lease, gate);
    await store.release(lease);
  }

  async checkpoint(store, lease, gate) {
    const add = (id, takenAtMs) => {
      if (this.checkpoints.some((checkpoint) => checkpoint.id === id)) return;
      this.checkpoints.unshift({ id, takenAtMs, path: `${this.folder}/${id}` });
      this.checkpoints.sort((a, b) => b.id - a.id);
    };
    const storage = {
      draftName: () => String(++this.draftCount),
      folder: { draftPath: async (id) => `${this.folder}/${id}` },
      publish: (id, takenAtMs) => gate('shelve', async () => add(id, takenAtMs)),
    };
    const publish = await beginCheckpoint({ plan: this.plan, store, storage }, lease, FOREVER_MS);
    await publish();
  }

  async deliver(gate, route = this.random.pick(routesOf(this.plan))) {
    const store = await this.storeThrough(gate);
    const sink =
      route.config.type === 'redis'
        ? this.redisSink(route, gate)
        : new TableSink(this.tables.get(nameTable(route)), route.query, gate);
    const ledger = new RequestLedger(route.id, {
      folder: this.ledgers,
      incarnation: () => store.incarnation,
      oldestCheckpointAtMs: async () => this.checkpoints.at(-1).takenAtMs,
      idempotencyMs: FOREVER_MS,
      now: Date.now,
    });
    const { sequence } = await new Delivery(store, route, sink, {
      isShared: true,
      lineage: 0,
      ledger: this.hasLedger === false ? undefined : ledger,
      now,
      log: { warn: assert.fail },
    }).step('flush');
    await store.reportSink(route.id, encodeReport({ topic: route.topic, sequence }));
    return this.random.below(3) === 0 ? 'idle' : undefined;
  }

  private redisSink({ config, query }, gate) {
    const transport = {
      breaks: 0,
      masterSlots: async () => undefined,
      script: (name, keys, args) => gate(`cache-${name}`, () => this.sinkConnection.script(name, keys, args)),
    };
    return new RedisSink(config, query, transport, { storeId: this.id, keepRefused: assert.fail, leaseMs: 0 });
  }

  /** An operator goes back to a checkpoint, and has all that was pushed sent again. */
  async restore({ path } = this.pickCheckpoint()) {
    await restoreSnapshot(this.connection, this.name, path);
    this.acknowledged = 0;
    this.restores++;
  }

  /** Pushed events of a later checkpoint would come from a history that an earlier restore gave up. */
  private pickCheckpoint() {
    return this.isPushed ? this.checkpoints[0] : this.random.pick(this.checkpoints);
  }

  /** As if their time had run out: those of one owner, or all of them and any recovery's. */
  async endLeasesOf(owner = '') {
    if (this.isShared && owner) await this.sharing.unlist(owner);
    await this.shards.endLeasesOf(owner);
  }

  /** One healthy process does all that is left. It fails if Redis has lost what cannot be repaired. */
  async finish() {
    this.isFinishing = true;
    await this.endLeasesOf();
    for (const gateway of this.gateways.values()) {
      gateway.gate = direct;
      await gateway.store.check();
    }
    this.store = await this.storeThrough(direct);
    await this.store.check();
    if (this.requests.length > 0) await this.push('last', direct);
    if (this.sources.length > 0) await this.read('last', direct);
    await drain(this.plan, this.store);
    await this.workOff();
    await this.deliverAll();
  }

  async catchUp() {
    await this.endLeasesOf();
    // A timed join releases nothing until requests have moved its watermark.
    if (this.isPushed && this.joins === 'timed') await this.push('last', direct, 4);
    await this.workOff();
    await this.deliverAll();
  }

  /** Takes what is in the logs through every stage. A repair needs a round to ask for each stage's flush, and one to see it. */
  async workOff() {
    const isRepairing = await (await this.storeThrough(direct)).metadataValue(REPAIR_KEY);
    const rounds = (1 + countStages(this.plan, PARTITIONS)) * (isRepairing ? 2 : 1);
    return this.seal('last', direct, rounds, () => this.workAll());
  }

  async workAll() {
    for (let partition = 0; partition < PARTITIONS; partition++) await this.work('last', direct, partition);
  }

  async deliverAll() {
    for (const route of routesOf(this.plan)) await this.deliver(direct, route);
  }
}
