import { drain, ShareLostError } from '@tidemark/ingest';
import { REPAIR_KEY, StateLostError } from '@tidemark/store';
import { SEED, seeded } from '@tidemark/testing';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { Crash } from './scheduler.ts';
import { SHAPES, Simulation } from './simulation.ts';
import { direct } from './world.ts';

const SCHEDULES = seeded(1).numRuns;
const SEARCHED_SCHEDULES = 60;

let simulation;
beforeAll(async () => {
  simulation = await Simulation.start();
});
afterAll(() => simulation?.stop());

const describeShape = (shape) =>
  Object.entries(shape)
    .map(([key, value]) => (value === true ? key : `${value} ${key}`))
    .join(', ');

/** What must have happened in some schedule of this shape, for their passing to mean anything. */
function eventsOf({ losesWrites, waitsForReplicas, isPushed, isShared }) {
  const remedy = waitsForReplicas ? [] : [isPushed ? 'halts' : 'repairs'];
  const faults = losesWrites ? ['shardLosses', 'sinkLosses', ...remedy] : ['restores'];
  const shares = isShared ? ['doneShares', 'declinedShares', 'lostShares'] : [];
  return ['lost', 'unanswered', 'repeated', 'frozen', 'delayed', 'deliveries', ...faults, ...shares];
}

test.each(SHAPES.map((shape, index) => [describeShape(shape), shape, SEED + index * 1000]))(
  'schedules give the exact answer: %s',
  async (_, shape, first) => {
    const scenario = await simulation.scenario(first, shape);
    let unseen = eventsOf(shape);
    for (let done = 0; done < SCHEDULES || (unseen.length > 0 && done < SEARCHED_SCHEDULES); done++) {
      const { scheduler, counts, halts, repairs, deliveredUnderFaults } = await simulation.check(
        first + done,
        scenario,
      );
      const seen = { ...scheduler.fates, ...counts, halts: halts.length, repairs: repairs.length };
      unseen = unseen.filter((event) => !{ ...seen, deliveries: deliveredUnderFaults }[event]);
    }
    expect(unseen).toEqual([]);
  },
);

test.each([
  ['a source', { isKeyed: true, losesWrites: true }, 700],
  ['a shared source', { isShared: true, losesWrites: true }, 1000],
  ['gateways that retry', { isPushed: true, isKeyed: true, losesWrites: true, waitsForReplicas: true }, 2000],
])('a seed replays its schedule, with %s', async (_, shape, steps) => {
  const scenario = await simulation.scenario(SEED, shape);
  const trace = async () => (await simulation.run(SEED, scenario, { steps })).scheduler.trace;
  expect(await trace()).toEqual(await trace());
});

test("a partition that loses only markers does not release a join's rows twice", async () => {
  const scenario = await simulation.scenario(SEED, { joins: 'timed', losesWrites: true });
  const script = async (world) => {
    await world.read('reader', direct);
    await world.workOff();
    await world.shards.replicateAll();
    const store = await world.storeThrough(direct);
    await drain(world.plan, store);
    await world.workAll();
    // The sealer dies as it begins to relay, so nothing follows the markers in the logs.
    const untilRelay = (label, perform) => (label === 'mark' ? Promise.reject(new Crash()) : perform());
    await expect(world.seal('sealer', untilRelay, 1)).rejects.toThrow(Crash);
    await world.shards.promoteReplica(world.shards.prefixes.slice(1));
  };
  await simulation.check(SEED, scenario, { script, keepsResults: true });
});

test('a repair is not over until the source is read again, though another stream is pushed', async () => {
  const scenario = await simulation.scenario(SEED, { joins: 'timed', isPushed: true, hasSource: true });
  const script = async (world) => {
    await world.shards.replicateAll();
    await world.read('reader', direct);
    await world.shards.promoteReplica(world.shards.prefixes.slice(1));
    const store = await world.storeThrough(direct);
    await store.check();
    await world.workOff();
    expect(await store.metadataValue(REPAIR_KEY)).toBeDefined();
  };
  await simulation.check(SEED, scenario, { script });
});

test('a checkpoint is whole, though every share publishes between its dumps of the outbox and of the partitions', async () => {
  const scenario = await simulation.scenario(SEED, { isKeyed: true });
  const script = async (world) => {
    await world.read('reader', direct);
    await world.workAll();
    let dumpCount = 0;
    const interrupted = async (label, perform) => {
      if (label === 'dump' && ++dumpCount === 2)
        for (const share of world.shares) await world.sealShare('helper', direct, share);
      return perform();
    };
    const { store, lease } = await world.lead('leader', interrupted);
    await world.checkpoint(store, lease, direct);
    expect((await store.bounds('final.uv')).head).toBeGreaterThan(0);
    await world.restore(world.checkpoints[0]);
    expect((await (await world.storeThrough(direct)).bounds('final.uv')).head).toBe(0);
  };
  await simulation.check(SEED, scenario, { script, keepsResults: true });
});

test('a gateway that freezes in its turn cannot take the stored position back when it wakes', async () => {
  const scenario = await simulation.scenario(SEED, { isShared: true, isKeyed: true });
  const script = async (world) => {
    let wake;
    const woken = new Promise((resolve) => {
      wake = resolve;
    });
    let state = 'idle';
    const freezing = async (label, perform) => {
      if (label === 'append' && state === 'idle') state = 'appending';
      if (label === 'record' && state === 'appending') {
        state = 'frozen';
        await Promise.all(['a', 'b'].map((owner) => world.sharing.unlist(owner)));
      }
      if (state === 'frozen') await woken;
      return perform();
    };
    const store = await world.storeThrough(direct);
    const lives = ['a', 'b'].map((owner) => world.readShares(owner, freezing, () => state === 'frozen'));
    await expect.poll(() => world.sharing.openPeers(store).list()).toHaveLength(2);
    await expect(world.read('reader', (_, perform) => perform())).rejects.toThrow(ShareLostError);
    await world.read('reader', direct);
    const positions = await store.metadata();
    wake();
    await Promise.all(lives);
    expect(await store.metadata()).toEqual(positions);
  };
  await simulation.check(SEED, scenario, { script });
});

/** Redis as it would be if each call of a script were first changed by `edit`. */
const tampered = (edit) => ({
  connection: {
    command: (...args) => simulation.connection.command(...args),
    script: (name, keys, args) => simulation.connection.script(name, keys, edit(name, args)),
  },
});
const withoutLease = (args) => args.with(1, JSON.stringify({ ...JSON.parse(args[1]), lease: undefined }));
const withoutNeeds = (args) => args.map((arg, index) => (index === 0 ? String(arg).split(' needs:')[0] : arg));
/** An operator's channels have its number, as in `priced#3 0`. */
const withoutReleaseTimes = ({ places = {}, ...mark }) => ({
  ...mark,
  places: Object.fromEntries(Object.entries(places).filter(([channel]) => !channel.includes('#'))),
});

// Only about one seeded schedule in 35 needs the fence, so this one is written out.
test("without the sealer's fence, one that is overtaken publishes its windows again", async () => {
  const scenario = await simulation.scenario(SEED, { isKeyed: true });
  const script = async (world) => {
    await world.read('reader', direct);
    await world.workAll();
    const overtaken = async (label, perform) => {
      if (label !== 'publish') return perform();
      await world.catchUp();
      await perform().catch(() => {});
      throw new Crash();
    };
    await world.lead('leader', direct);
    const share = world.shares.find(({ name }) => name === 'seal-uv');
    await expect(world.sealShare('slow', overtaken, share)).rejects.toThrow(Crash);
  };
  await simulation.check(SEED, scenario, { script, keepsResults: true });
  const unfenced = tampered((name, args) => (name === 'publish' ? withoutLease(args) : args));
  const { outbox } = await simulation.run(SEED, scenario, { script, keepsResults: true, ...unfenced });
  expect(outbox.uv.length).toBeGreaterThan(scenario.expected.uv.length);
});

test.each([
  [
    'the record of what each slot counts on',
    { isKeyed: true, losesWrites: true },
    tampered((_, args) => withoutNeeds(args)),
  ],
  ["a sink's ledger of requests", { isPushed: true, isKeyed: true, losesWrites: true }, { hasLedger: false }],
  [
    "a ledger's histories of joins",
    { joins: 'unbounded', isPushed: true, losesWrites: true },
    { keptOfMark: ({ requests, ...mark }) => ({ ...mark, requests: requests && { ...requests, coverages: {} } }) },
  ],
  ["a sink's coverages", { joins: 'unbounded' }, { keptOfMark: (mark) => ({ ...mark, coverages: undefined }) }],
  ["a sink's release times", { joins: 'timed' }, { keptOfMark: withoutReleaseTimes }],
])('without %s, some schedule goes wrong', async (_, shape, overrides) => {
  const scenario = await simulation.scenario(SEED, shape);
  let tables = scenario.expected;
  for (let seed = SEED; seed < SEED + SEARCHED_SCHEDULES; seed++) {
    // A pipeline that stops has noticed the loss by other means.
    ({ tables } = await simulation
      .run(seed, scenario, overrides)
      .catch((error) => (error instanceof StateLostError ? { tables } : Promise.reject(error))));
    if (Object.entries(tables).some(([name, rows]) => String(rows) !== String(scenario.expected[name]))) break;
  }
  expect(tables).not.toEqual(scenario.expected);
});
