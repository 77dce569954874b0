// Runs one seeded schedule, and says what the sinks and the outbox hold at its end.

import { COUNTERS, sumCounters, TOPICS } from '@tidemark/engine';
import { jsonRowWriter } from '@tidemark/formats';
import { SinkConnection } from '@tidemark/sinks/redis';
import { Database } from '@tidemark/sql';
import { REPAIR_KEY, StateLostError } from '@tidemark/store';
import { parseRedisAddress, RedisConnection } from '@tidemark/store/redis';
import { comparable, Project, randomFrom, startRedis } from '@tidemark/testing';
import { expect } from 'vitest';
import { makeGraphScenario } from './graph-scenario.ts';
import { scenarioOf } from './scenario.ts';
import { Scheduler } from './scheduler.ts';
import { World } from './world.ts';

const STEPS = 2000;
/** How likely a shard is to fail just after each kind of write. */
const FAILOVER_WEIGHTS = {
  append: 0.4,
  mark: 0.4,
  record: 0.2,
  wait: 0.3,
  commit: 2,
  publish: 3,
  free: 2,
  sink: 2,
  swap: 1,
  thaw: 0.5,
  dump: 0.5,
};

/**
 * Without `losesWrites`, only processes fail, and an operator restores now and then. A pushed stream is repaired by its
 * operator and its sender, unless it `waitsForReplicas`. A shape with `joins` has two streams.
 * The sources of one that `isShared` are read by three gateways.
 */
export const SHAPES = [
  { joins: 'timed', losesWrites: true },
  { isGated: true },
  { isKeyed: true, losesWrites: true },
  { joins: 'unbounded', isPushed: true, hasSource: true, losesWrites: true },
  { losesWrites: true, waitsForReplicas: true },
  { isPushed: true, isKeyed: true, losesWrites: true },
  { joins: 'timed', isPushed: true, losesWrites: true },
  { isPushed: true, isKeyed: true, losesWrites: true, waitsForReplicas: true },
  { joins: 'timed' },
  { isShared: true, isKeyed: true, isGated: true },
  { isShared: true, losesWrites: true },
];

/** Only the campaign has time for these. */
export const FURTHER_SHAPES = [
  { isKeyed: true },
  { isKeyed: true, isGated: true, losesWrites: true },
  { isPushed: true, losesWrites: true },
  { joins: 'unbounded' },
  { joins: 'unbounded', losesWrites: true },
  { joins: 'unbounded', isPushed: true, losesWrites: true },
  { joins: 'timed', isPushed: true, hasSource: true, losesWrites: true },
  { joins: 'timed', isPushed: true, losesWrites: true, waitsForReplicas: true },
  { joins: 'unbounded', isPushed: true, hasSource: true, losesWrites: true, waitsForReplicas: true },
  { isShared: true, isKeyed: true },
  { isShared: true, joins: 'unbounded' },
  { isShared: true, isKeyed: true, isGated: true, losesWrites: true },
  { isShared: true, joins: 'timed', losesWrites: true },
  { isShared: true, losesWrites: true, waitsForReplicas: true },
];

export class Simulation {
  static async start() {
    const server = await startRedis();
    const database = await Database.open();
    return Object.assign(new Simulation(), {
      server,
      database,
      duck: await database.connect(),
      connection: await RedisConnection.open(parseRedisAddress(server.url)),
      sinkConnection: new SinkConnection(server.url),
    });
  }

  async stop() {
    for (const part of [this.connection, this.sinkConnection, this.database]) part.close();
    await this.server.stop();
  }

  async scenario(seed, shape) {
    const made = await (shape.joins ? makeGraphScenario(seed, shape) : scenarioOf(seed, shape, this.server.url));
    return { ...shape, ...made, project: new Project() };
  }

  /** Runs a schedule, and holds its outcome to the batch answer. */
  async check(seed, scenario, overrides = {}) {
    const outcome = await this.run(seed, scenario, overrides);
    const { expected, totals, isPushed, waitsForReplicas } = scenario;
    expect({ ...outcome.totals, ...outcome.tables }, `seed ${seed}`).toEqual({ ...totals, ...expected });
    expect(outcome.finalTables, `seed ${seed}`).toEqual(expected);
    expect(expected, `the outbox of seed ${seed}`).toMatchObject(outcome.outbox);
    if (!isPushed || waitsForReplicas) expect(outcome.halts, `seed ${seed}`).toEqual([]);
    if (waitsForReplicas) expect(outcome.repairs, `seed ${seed}`).toEqual([]);
    return outcome;
  }

  /** A `script` takes the place of the seeded schedule. */
  async run(seed, scenario, { script = undefined, steps = scenario.isShared ? 2 * STEPS : STEPS, ...overrides } = {}) {
    const { connection, sinkConnection, duck } = this;
    await connection.command('flushall', []);
    const random = randomFrom(seed);
    const folder = scenario.project.path(`${seed}-${performance.now()}`);
    const keepsResults = scenario.losesWrites && random.below(4) > 0;
    const world = new World({
      ...scenario,
      connection,
      sinkConnection,
      duck,
      random,
      folder,
      keepsResults,
      ...overrides,
    });
    await world.create();
    await script?.(world);
    const scheduler = new Scheduler(random);
    for (const twin of [1, 2]) {
      if (world.requests.length > 0)
        scheduler.spawn(`gateway${twin}`, (gate) => world.push(`gateway${twin}`, gate), { sharesState: true });
      if (world.sources.length > 0) scheduler.spawn(`reader${twin}`, (gate) => world.read(`reader${twin}`, gate));
      scheduler.spawn(`worker${twin}`, (gate) => world.work(`worker${twin}`, gate));
      scheduler.spawn(`sealer${twin}`, (gate) => world.seal(`sealer${twin}`, gate));
      scheduler.spawn(`sink${twin}`, (gate) => world.deliver(gate));
    }
    for (const owner of world.isShared ? ['sharer1', 'sharer2', 'sharer3'] : [])
      scheduler.spawn(owner, (gate) => world.readShares(owner, gate));
    scheduler.spawn('finisher', (gate) => world.sealShare('finisher', gate));
    const faults = new Faults(world, scheduler, random);
    const onFreeze = (owner) => world.endLeasesOf(owner);
    const stragglers = await scheduler.run(script ? 0 : steps, { between: (label) => faults.strike(label), onFreeze });
    const deliveredUnderFaults = [...world.tables.values()].some(({ rows }) => rows.length > 0);
    await world.finish().catch(async (error) => {
      if (!(error instanceof StateLostError)) throw error;
      scheduler.halts.push(error.message);
      await world.restore();
      await world.finish();
    });
    // Calls that were on their way when their process died arrive after everything else.
    for (const perform of stragglers) await perform().catch(() => {});
    await world.deliverAll();
    const tables = await this.contents(world);
    await world.finish();
    expect(await world.store.metadataValue(REPAIR_KEY), `the repair of seed ${seed}`).toBeUndefined();
    const counters = sumCounters((await world.store.progress()).map((progress) => progress.counters));
    const events = world.plan.streams.reduce((count, { name }) => count + counters[COUNTERS.events(name)], 0);
    return {
      tables,
      finalTables: await this.contents(world),
      outbox: world.keepsResults ? await outboxOf(world) : {},
      totals: { events, duplicates: counters.duplicates ?? 0, blocked: counters.blocked ?? 0 },
      scheduler,
      halts: scheduler.halts,
      repairs: [...world.repairs],
      counts: {
        ...faults.counts,
        ...world.sharing.counts,
        shardLosses: world.shards.lossCount,
        restores: world.restores,
      },
      deliveredUnderFaults,
    };
  }

  private async contents({ tables }) {
    return {
      ...Object.fromEntries([...tables].map(([name, { rows }]) => [name, comparable(rows)])),
      ...(tables.has('cached') && { cached: await this.cachedRows() }),
    };
  }

  /** The rows of the Redis sink, whose hashes and sorted set must agree. */
  private async cachedRows() {
    const call = (name, ...args) => this.connection.command(name, args);
    const ranked = (await call('ZRANGE', 'ranking', 0, -1)).map(String);
    expect((await call('KEYS', 'user:*')).map(String).sort()).toEqual(ranked.map((user) => `user:${user}`).sort());
    const rowOf = async (user) => {
      const score = Number(await call('ZSCORE', 'ranking', user));
      expect(Number(await call('HGET', `user:${user}`, 'score'))).toBe(score);
      return { user, score };
    };
    return comparable(await Promise.all(ranked.map(rowOf)));
  }
}

/** What `query` would read of the queries that only append. */
async function outboxOf({ plan, store }) {
  const tables = {};
  for (const { name, output } of plan.queries.filter(({ mode }) => mode === 'append')) {
    const write = jsonRowWriter(output);
    const rows = [];
    for await (const result of store.results(TOPICS.final(name), 0))
      for (let row = 0; row < result.rows.rowCount; row++) rows.push(JSON.parse(write(result.rows, row)));
    tables[name] = comparable(rows);
  }
  return tables;
}

/** What may happen between two calls. */
class Faults {
  counts = { failovers: 0, sinkLosses: 0 };
  private haltsHandled = 0;

  constructor(
    private world,
    private scheduler,
    private random,
  ) {
    // From a replica that is a few writes behind to one that has nearly nothing.
    this.writesPerReplication = random.pick([2, 4, 8, 16]);
    this.writesPerFailover = random.pick([6, 12, 30]);
  }

  async strike(label) {
    const { world, scheduler, counts } = this;
    const oneIn = (steps) => this.random.below(steps) === 0;
    // A share takes many calls in a row, and few would be finished otherwise.
    if (oneIn(world.isShared ? 500 : 150)) await world.endLeasesOf();
    // A row needs many calls in a row to pass a graph, or between failovers. Without calm spells, few would reach a sink.
    const isCalm = (world.joins || world.losesWrites) && oneIn(world.joins ? 250 : 700);
    if (isCalm) await world.catchUp().catch((error) => scheduler.survive(error));
    if (!world.losesWrites) return oneIn(world.isShared ? 1000 : 400) && world.restore();
    // Counted in writes, so that recoveries, which mostly read, leave time for work between them.
    const weight = FAILOVER_WEIGHTS[label];
    if (weight && oneIn(this.writesPerReplication)) await world.shards.replicateOne();
    if (weight && oneIn(Math.round(this.writesPerFailover / weight))) {
      counts.failovers++;
      await world.shards.failOver(!world.isPushed && !world.waitsForReplicas);
    }
    // The archive's events are freed as soon as it has them.
    if (world.keepsResults && (label === 'sink' || isCalm ? oneIn(2) : oneIn(250))) {
      const written = world.plan.queries
        .map(({ name }) => world.tables.get(name))
        .filter(({ history }) => history.length);
      this.random.pick(written)?.goBack(this.random);
      counts.sinkLosses += Math.sign(written.length);
    }
    if (scheduler.halts.length > this.haltsHandled) {
      this.haltsHandled = scheduler.halts.length;
      await world.restore();
    }
  }
}
