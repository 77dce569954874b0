import { SEED, seeded } from '@tidemark/testing';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { SHAPES, Simulation } from './simulation.ts';

const SCHEDULES = seeded(12).numRuns;
const SEARCHED_SCHEDULES = 80;

let simulation;
beforeAll(async () => {
  simulation = await Simulation.start();
});
afterAll(() => simulation?.stop());

test.each(SHAPES.map((shape, index) => [Object.keys(shape).join(', '), shape, SEED + index * SCHEDULES]))(
  'schedules give the exact answer: %s',
  async (_, shape, first) => {
    const scenario = await simulation.scenario(first, shape);
    const outcomes = [];
    for (let seed = first; seed < first + SCHEDULES; seed++) outcomes.push(await simulation.check(seed, scenario));
    // The schedules must have been eventful for their passing to mean anything.
    const share = (isEventful) => outcomes.filter(isEventful).length / outcomes.length;
    for (const fate of ['lost', 'unanswered', 'repeated', 'frozen', 'delayed'])
      expect(share(({ scheduler }) => scheduler.fates[fate] > 0)).toBeGreaterThan(0.5);
    expect(share(({ deliveredUnderFaults }) => deliveredUnderFaults)).toBeGreaterThan(0.25);
    const faults = shape.losesWrites ? ['shardLosses', 'sinkLosses'] : ['restores'];
    for (const fault of faults)
      expect(
        share(({ counts }) => counts[fault] > 0),
        fault,
      ).toBeGreaterThan(0);
    if (shape.losesWrites && !shape.waitsForReplicas)
      expect(share(({ halts, repairs }) => (shape.isPushed ? halts : repairs).length > 0)).toBeGreaterThan(0);
  },
);

test('a seed replays its schedule', async () => {
  const scenario = await simulation.scenario(SEED, { isKeyed: true, losesWrites: true });
  const trace = async () => (await simulation.run(SEED, scenario)).scheduler.trace;
  expect(await trace()).toEqual(await trace());
});

/** Redis as it would be if each call of a script were first changed by `edit`. */
const tampered = (edit) => ({
  connection: {
    command: (...args) => simulation.connection.command(...args),
    script: (name, keys, args) => simulation.connection.script(name, keys, edit(name, args)),
  },
});
const withoutLease = (args) => args.with(1, JSON.stringify({ ...JSON.parse(args[1]), lease: undefined }));
const withoutNeeds = (args) => args.with(0, String(args[0]).split(' ')[0]);

test.each([
  ["the sealer's fence", { isKeyed: true }, tampered((name, args) => (name === 'publish' ? withoutLease(args) : args))],
  [
    'the record of what each slot counts on',
    { isKeyed: true, losesWrites: true },
    tampered((_, args) => withoutNeeds(args)),
  ],
  ["a sink's ledger of requests", { isPushed: true, isKeyed: true, losesWrites: true }, { hasLedger: false }],
])('without %s, some schedule goes wrong', async (_, shape, overrides) => {
  const scenario = await simulation.scenario(SEED, shape);
  let tables = scenario.expected;
  for (let seed = SEED; seed < SEED + SEARCHED_SCHEDULES; seed++) {
    ({ tables } = await simulation.run(seed, scenario, overrides));
    if (Object.entries(tables).some(([name, rows]) => String(rows) !== String(scenario.expected[name]))) break;
  }
  expect(tables).not.toEqual(scenario.expected);
});
