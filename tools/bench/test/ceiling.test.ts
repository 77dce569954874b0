import { expect, test } from 'vitest';
import { findCeilings } from '../src/sizing/ceiling.ts';

test('the ceiling follows from the highest cost of each role that does not spread', () => {
  const costs = [
    { worker: 8, sealer: 0.125, sink: 0.0625, redisMain: 0.25 },
    { worker: 9, sealer: 0.5, sink: 0.03125, redisMain: 0.125 },
  ];
  expect(findCeilings(costs)).toEqual([
    { role: 'the sealer', eventsPerSecond: 2 },
    { role: 'one Redis server', eventsPerSecond: 4 },
    { role: 'the sink', eventsPerSecond: 16 },
  ]);
});
