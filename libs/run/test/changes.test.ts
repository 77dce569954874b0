import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { Job } from './job.ts';

const SUMS = 'SELECT page, sum(n) AS total FROM events GROUP BY page';
const EVENTS = [
  { page: 'a', n: 1 },
  { page: 'b', n: 5 },
];

async function startedJob() {
  const job = new Job({
    schema: { page: 'string', n: 'long' },
    queries: { sums: SUMS, count: 'SELECT count(*) AS c FROM events' },
  });
  await job.add(EVENTS).run();
  return job;
}

const change = (job, queries) => job.define({ queries: { ...job.keys.queries, ...queries } });

test('a new query counts from when it is added', async () => {
  const job = await startedJob();
  change(job, { more: 'SELECT count(*) AS c FROM events' });
  expect(await job.add(EVENTS).tables()).toMatchObject({ count: [{ c: 4 }], more: [{ c: 2 }] });
});

test('state survives new layout, a new column and a new HAVING', async () => {
  const job = await startedJob();
  job.define({ schema: { extra: 'double', ...job.keys.schema } });
  change(job, { sums: 'select page, SUM(n) as total\nfrom events group by all having total > 2' });
  expect(await job.run()).toEqual([{ _op: 'delete', page: 'a', total: 1 }]);
});

test.each([
  ['aggregates', { queries: { sums: SUMS.replace('sum(n)', 'sum(n + 1)') } }],
  ['filter', { queries: { sums: SUMS.replace('GROUP', 'WHERE n > 1 GROUP') } }],
  ['mode', { queries: { sums: { sql: SUMS, mode: 'complete' } } }],
  ['output columns, aggregates', { schema: { page: 'string', n: 'double' } }],
])('a change of %s is refused before anything is touched', async (parts, keys) => {
  const job = await startedJob();
  const before = readFileSync(job.path('.tidemark/job/checkpoint'));
  job.define(keys);
  await expect(job.add(EVENTS).run()).rejects.toThrow(
    `it differs in ${parts}.\nUndo the change, or use \`tidemark run --once --reset sums\``,
  );
  expect(readFileSync(job.path('.tidemark/job/checkpoint'))).toEqual(before);
});

test('a reset starts one query afresh and leaves the others', async () => {
  const job = await startedJob();
  change(job, { sums: 'SELECT max(n) AS most FROM events' });
  expect(await job.add([{ n: 2 }]).tables('once', { resets: ['sums'] })).toMatchObject({
    sums: [{ most: 2 }],
    count: [{ c: 3 }],
  });
  await expect(job.run('once', { resets: ['sum'] })).rejects.toThrow('Did you mean "sums"?');
});

test('a removed query keeps its state, but cannot come back after missing events', async () => {
  const job = await startedJob();
  const { queries } = job.keys;
  const runWithout = () => {
    job.define({ queries: { count: queries.count } });
    return job.run().then(() => job.define({ queries }));
  };
  await runWithout();
  expect(job.warnings).toEqual([expect.stringContaining('"sums" is no longer in the pipeline')]);
  expect((await job.tables()).sums).toHaveLength(2);

  job.add(EVENTS);
  await runWithout();
  await expect(job.run()).rejects.toThrow('missed the events read while it was removed');
});

test('an error after aggregation stops the run, and a corrected query goes on with nothing lost', async () => {
  const job = new Job({
    schema: { page: 'string', n: 'long' },
    queries: { q: 'SELECT sum(n)::TINYINT AS total FROM events' },
  });
  await job.add([{ n: 100 }]).run();
  await expect(job.add([{ n: 100 }]).run()).rejects.toThrow('query "q" failed after aggregation: Conversion Error');
  change(job, { q: 'SELECT (sum(n) // 2)::TINYINT AS total FROM events' });
  expect((await job.tables()).q).toEqual([{ total: 100 }]);
});
