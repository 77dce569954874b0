import { SEED } from '@tidemark/testing';
import { expect, test } from 'vitest';
import { survive } from './real-faults.ts';

const LOSSES = ['a failover that loses writes', 'a silent master that loses writes'];

test('shards that lose writes are repaired from the source, or by the sender when it is told to', async () => {
  const outcome = await survive([...LOSSES, 'a database that goes back'], { seed: SEED, waitsForReplicas: false });
  expect(outcome.repairs + outcome.restores).toBeGreaterThan(0);
});

test('with --wait-replicas, shards that lose writes need no repair', async () => {
  expect(await survive(LOSSES, { seed: SEED, waitsForReplicas: true })).toEqual({ repairs: 0, restores: 0 });
});
