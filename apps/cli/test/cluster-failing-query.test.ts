import { expect, test } from 'vitest';
import { clusterOf, SMALL, visits } from './cluster-project.ts';

test('a keyed query that keeps failing holds up no other in its partition', async () => {
  const queries = {
    bad: { sql: 'SELECT who, max(who)::INTEGER AS n FROM events GROUP BY who' },
    good: { sql: 'SELECT who, count(*) AS pv FROM events GROUP BY who' },
  };
  const { redis, project, serve } = await clusterOf({ ...SMALL, partition_by: 'who', queries });
  project.write('in/1.jsonl', visits(1, 20));
  const [worker] = await Promise.all(['worker', 'gateway', 'sealer'].map((role) => serve([role, 'pipeline.yaml'])));
  await expect
    .poll(async () => (await fetch(`${worker.url}/metrics`)).text())
    .toMatch(/^tidemark_sealing_failures_total\S* [1-9]/m);
  const listEmitted = async () =>
    (await redis.call('HKEYS', 'tidemark:{default:small:all}:sealing'))
      .filter((field) => field.startsWith('emitted'))
      .sort();
  await expect.poll(listEmitted).toEqual(['emitted good 0 0', 'emitted good 0 1']);
});
