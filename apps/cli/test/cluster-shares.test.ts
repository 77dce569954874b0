import { at, comparable } from '@tidemark/testing';
import { expect, test } from 'vitest';
import { clusterOf, SMALL, UV } from './cluster-project.ts';

const TUMBLE = 'FROM tumble(events, INTERVAL 10 SECOND)';
const RUNNING = 'SELECT who, count(*) AS pv FROM events GROUP BY who';
const KEYED = {
  ...SMALL,
  schema: { ...SMALL.schema, n: 'long' },
  partition_by: 'who',
  partitions: 3,

  queries: {
    // The workers publish these two,
    running: { sql: RUNNING },
    latest: { sql: 'SELECT who, n FROM events QUALIFY row_number() OVER (PARTITION BY who ORDER BY n DESC) <= 2' },
    // and finish this one.
    visits: { sql: `SELECT window_start, who, approx_count_distinct(n) * 2 AS pv ${TUMBLE} GROUP BY ALL` },
    // These have groups in several partitions.
    rolled: { sql: 'SELECT who, count(*) AS pv FROM events GROUP BY ROLLUP (who)' },
    shortened: { sql: 'SELECT who[:2] AS who, count(*) AS pv FROM events GROUP BY 1' },
    uv: { sql: UV },
  },
};
const eventsAt = (second) =>
  Array.from({ length: 60 }, (_, index) => ({ who: `u${index % 25}`, n: second * 100 + index, ts: at(second) }));

test('sealers share the queries, workers finish the keyed ones, and the results are those of the embedded run', async () => {
  const { redis, project, run, serve } = await clusterOf(KEYED);
  const listKeys = async (pattern) => (await redis.call('KEYS', pattern)).map((key) => key.split('}:')[1]).sort();
  const countHeld = async ({ url }) =>
    Number(/^tidemark_sealer_queries\S* (\d+)$/m.exec(await (await fetch(`${url}/metrics`)).text())?.[1]);
  for (const second of [1, 11]) project.write(`in/${second}.jsonl`, eventsAt(second));
  const services = await Promise.all(['gateway', 'worker'].map((role) => serve([role, 'pipeline.yaml'])));
  await expect.poll(() => listKeys('*:finished:*')).toHaveLength(3);
  const sealers = await Promise.all([1, 2].map(() => serve(['sealer', 'pipeline.yaml'])));
  await expect.poll(() => Promise.all(sealers.map(countHeld))).toEqual([2, 2]);
  await expect.poll(() => listKeys('*:finished:*')).toEqual([]);
  expect(await listKeys('*:live:*:0:2')).toEqual(['live:latest:0:2', 'live:running:0:2']);
  await sealers[0].stop();
  await expect.poll(() => countHeld(sealers[1])).toBe(4);
  await Promise.all([sealers[1], ...services].map((service) => service.stop()));

  // With a limit, one sealer must take over the rows that the partitions have published.
  const limited = { ...KEYED.queries, running: { sql: `${RUNNING} ORDER BY pv DESC, who LIMIT 12` } };
  project.write('pipeline.yaml', { ...KEYED, queries: limited });
  project.write('in/21.jsonl', eventsAt(21));
  await run('--drain', '--out', 'out');
  await project.tidemark('run', 'pipeline.yaml', '--drain', '--out', 'embedded');
  for (const name of Object.keys(limited))
    expect(comparable(project.rows(`out/${name}.jsonl`)), name).toEqual(
      comparable(project.rows(`embedded/${name}.jsonl`)),
    );
  expect(await listKeys('*:live:running:*')).toEqual(['live:running:0']);
});
