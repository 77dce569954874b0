import { rmSync } from 'node:fs';
import { liveTable } from '@tidemark/delivery';
import { loadPlan } from '@tidemark/loader';
import { EmbeddedStore } from '@tidemark/store';
import { randomFrom, SEED } from '@tidemark/testing';
import { expect, test } from 'vitest';
import { Job } from './job.ts';

const TOTALS = `SELECT who, region, count(*) AS n, sum(x) AS total, count(DISTINCT x) AS kinds, max(tag) AS tag,
  approx_count_distinct(x) AS about, median(x) AS middle, arg_min(tag, x) AS least FROM events GROUP BY ALL`;
const schema = { id: 'long', who: 'string', region: 'long', x: 'long', tag: 'string' };
const sorted = (rows) => rows.map((row) => JSON.stringify(row)).sort();
const inspect = (job) => EmbeddedStore.inspect(job.path('.tidemark/job'));
const listChangelogs = async (job) => [...(await (await inspect(job)).changelogs(0)).keys()].join();
const createUsers = (from, count) => Array.from({ length: count }, (_, index) => ({ who: `user ${from + index}` }));

test('running totals and dedupe give the same under a tiny budget, across restarts and changes of the SQL', async () => {
  const random = randomFrom(SEED);
  const listQueries = (ending) => ({
    // Its rows come and go.
    totals: { sql: `${TOTALS} ${ending}`, sinks: [{ type: 'jsonl', path: 'totals.jsonl' }] },
    // Its changes wait on disk until the run ends.
    slow: { sql: 'SELECT who FROM events GROUP BY who', trigger: '1h', sinks: [{ type: 'console', format: 'jsonl' }] },
  });
  const jobs = [{ memory: '60KB' }, {}].map(
    (limits) => new Job({ schema, dedupe: { key: 'id' }, limits, queries: {} }),
  );
  const createEvent = () => ({
    id: random.below(30_000),
    who: random.below(100) === 0 ? null : `user ${random.below(1 + random.below(1200))}`,
    region: random.pick([null, 1]),
    x: random.pick([null, 1, 2, 3]),
    tag: random.pick([null, '', 'a', 'a longer one']),
  });
  const [odd, few] = ['HAVING n % 2 = 1', 'ORDER BY n DESC, who, region LIMIT 5'];
  for (const [run, ending] of [odd, odd, few, odd].entries()) {
    const batches = Array.from({ length: 5 }, () => Array.from({ length: 400 }, createEvent));
    const results = [];
    for (const job of jobs) {
      job.define({ queries: listQueries(ending) });
      const printed = await job.add(...batches).run('once', { checkpointIntervalMs: run % 2 === 0 ? 1000 : 0 });
      results.push([sorted(printed), sorted(job.rows('totals.jsonl')), job.outcome.summary]);
    }
    expect(results[0], `run ${run}`).toEqual(results[1]);
    expect(results[0][1].length).toBeGreaterThanOrEqual(5);
    expect((await listChangelogs(jobs[0])).includes('totals:spilled:rows:keys')).toBe(ending === odd);
  }
  expect(await listChangelogs(jobs[0])).toContain('_dedupe:index');
});

test('spilled totals stay in proportion to the groups, and a reader keeps its checkpoint while files are deleted', async () => {
  const queries = { q: 'SELECT who, count(*) AS n FROM events GROUP BY who' };
  const job = new Job({ schema, limits: { memory: '200KB' }, queries });
  const addRounds = (count) => {
    for (let batch = 0; batch < 3 * count; batch++) job.add(createUsers((batch % 3) * 2000, 2000));
    return job.tables();
  };
  const measure = async () =>
    [...(await (await inspect(job)).changelogs(0)).values()].flat().reduce((size, { length }) => size + length, 0);
  await addRounds(1);
  const [reader, files, sizeBytes] = [await inspect(job), job.files('.tidemark/job/spill'), await measure()];
  const { q } = await addRounds(8);
  expect([q.length, q.every(({ n }) => n === 9)]).toEqual([6000, true]);
  expect(await measure()).toBeLessThan(3 * sizeBytes);
  expect(job.files('.tidemark/job/spill')).not.toContain(files[0]);
  const [query] = (await loadPlan(job.path('pipeline.yaml'), {})).queries;
  expect((await liveTable(reader, query)).rowCount).toBe(6000);

  job.define({ limits: { memory: '200KB', max_groups: 6000 } });
  await job.add(createUsers(0, 10)).run();
  await expect(job.add(createUsers(6000, 1)).run()).rejects.toThrow('more than 6,000 groups');
  rmSync(job.path('.tidemark/job/spill'), { recursive: true });
  await expect(inspect(job)).rejects.toThrow('.blk is damaged: it is missing');
});
