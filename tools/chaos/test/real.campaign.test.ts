import { randomFrom, SEED } from '@tidemark/testing';
import { afterAll, expect, test } from 'vitest';
import { FAULTS, survive } from './real-faults.ts';

const FAULT_COUNT = Number(process.env.TEST_FAULTS ?? 300);
const FAULTS_PER_ROUND = 25;
/** Failovers are what this is for, so half of all faults are. */
const DRAWN = [...Object.keys(FAULTS), 'a failover that loses writes'];

const totals = { repairs: 0, restores: 0 };
afterAll(() => console.log(totals));

const seeds = Array.from({ length: Math.ceil(FAULT_COUNT / FAULTS_PER_ROUND) }, (_, round) => SEED + round);
test.each(seeds)('real faults from seed %i leave the exact answer', async (seed) => {
  const { pick } = randomFrom(seed);
  const names = Array.from({ length: FAULTS_PER_ROUND }, () => pick(DRAWN));
  const { repairs, restores } = await survive(names, { seed, waitsForReplicas: seed % 3 === 0 });
  for (const name of names) totals[name] = (totals[name] ?? 0) + 1;
  totals.repairs += repairs;
  totals.restores += restores;
  if (seed % 3 === 0) expect(repairs + restores).toBe(0);
});
