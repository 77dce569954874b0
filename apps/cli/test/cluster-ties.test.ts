import { expect, test } from 'vitest';
import { clusterOf, SMALL } from './cluster-project.ts';

const LOTS = 24;
/** Each lot's bidders come in another order, so that no order of partitions could be right for all. */
const bids = (lots, from) =>
  lots.flatMap((lot) =>
    Array.from({ length: 6 }, (_, turn) => ({ lot, who: `${from}${(lot + turn) % 7}`, amount: 5 })),
  );
const lotsBelow = (count) => [...Array(count).keys()];

test('ties go to the first event to arrive, over partitions, files, requests and gateways', async () => {
  const { project, flags, run, serve } = await clusterOf({
    ...SMALL,
    time: undefined,
    schema: { lot: 'long', who: 'string', amount: 'long' },
    partition_by: 'who',
    partitions: 5,
    archive: true,
    queries: {
      first: { sql: 'SELECT lot, arg_max(who, amount) AS high, arg_min(who, amount) AS low FROM events GROUP BY lot' },
    },
  });
  const arrivals = ['file', 'request', 'other gateway', 'later file'];
  const inputOf = (turn) => bids(lotsBelow((turn + 1) * (LOTS / arrivals.length)), arrivals[turn]);
  project.write('in/1.jsonl', inputOf(0));
  await run('--once');
  const gateways = await Promise.all([1, 2].map(() => serve(['gateway', 'pipeline.yaml'])));
  for (const [index, gateway] of gateways.entries()) expect(await gateway.send(inputOf(1 + index))).toBe(202);
  await Promise.all(gateways.map((gateway) => gateway.stop()));
  project.write('in/2.jsonl', inputOf(3));
  await run('--drain', '--out', 'out');

  const winners = lotsBelow(LOTS).map((lot) => `${arrivals[Math.floor((lot * arrivals.length) / LOTS)]}${lot % 7}`);
  expect(project.rows('out/first.jsonl').sort((a, b) => a.lot - b.lot)).toEqual(
    winners.map((who, lot) => ({ lot, high: who, low: who })),
  );
  expect((await project.tidemark('verify', ...flags)).stdout).toContain('passed, 0 failed');
});
