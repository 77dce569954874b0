import {
  comparable,
  EXAMPLE_KEYS,
  exampleAnswer,
  exampleBatches,
  exampleQueries,
  SEED,
  SQL_EXAMPLES,
} from '@tidemark/testing';
import { expect, test } from 'vitest';
import { createLocalThreads, Job } from './job.ts';

test.each([
  ['in one run', { restarts: false, partitionCount: 1, late: 'window' }],
  ['with a restart after each batch', { restarts: true, partitionCount: 1, late: 'window' }],
  ['on five partitions, with restarts', { restarts: true, partitionCount: 5, late: 'window' }],
  ['under the strict late rule, on threads', { restarts: false, partitionCount: 2, late: 'event' }],
])('every example gives the batch answer %s', async (title, { restarts, partitionCount, late }) => {
  const batches = exampleBatches(SEED + title.length, restarts ? 6 : 14);
  const job = new Job({ ...EXAMPLE_KEYS, time: { ...EXAMPLE_KEYS.time, late }, queries: exampleQueries() });
  for (const batch of batches) {
    job.add(batch);
    if (restarts) await job.tables('once', { partitionCount });
  }
  const aggregateThreads = title.endsWith('on threads') ? createLocalThreads(2) : undefined;
  const tables = await job.tables('drain', { partitionCount, aggregateThreads });
  expect(aggregateThreads?.addedCount).not.toBe(0);

  for (const name of Object.keys(SQL_EXAMPLES)) {
    const expected = comparable(await exampleAnswer(name, batches, late));
    expect(expected.length, name).toBeGreaterThan(0);
    expect.soft(comparable(tables[name]), name).toEqual(expected);
  }
  const onTime = tables.aggregates.reduce((count, row) => count + row.events, 0);
  expect(tables.summary.late.aggregates).toBeGreaterThan(0);
  expect(tables.summary).toMatchObject({
    events: batches.flat().length,
    late: { aggregates: batches.flat().length - onTime, running: 0, whole: 0 },
  });
});

test('sums keep every digit, and keys that look alike stay apart', async () => {
  const job = new Job({
    schema: { a: 'string', b: 'string', n: 'long', d: 'decimal(38,2)', x: 'double' },
    queries: {
      sums: 'SELECT sum(n) AS n, min(n) AS low, count(DISTINCT n) AS kinds, sum(d) AS d FROM events',
      keys: 'SELECT a, b, count(*) AS c FROM events GROUP BY ALL',
      doubles: 'SELECT x, count(*) AS c FROM events WHERE x IS NOT NULL GROUP BY x',
    },
  });
  job.add(
    '{"n":9223372036854775807,"a":"x:y","b":"z","x":0}\n{"n":9007199254740993,"a":"x","b":"y:z","x":-0.0,"d":123456789012345678901234567890.01}\n',
  );
  await job.tables();
  job.add(
    '{"n":9223372036854775807,"a":"","x":"NaN","d":0.01}\n{"n":9007199254740992,"b":"","x":"nan"}\n{"a":"null"}\n',
  );
  const { keys, doubles } = await job.tables();
  expect(job.read('out/sums.jsonl')).toBe(
    '{"n":18464758472219033599,"low":9007199254740992,"kinds":3,"d":123456789012345678901234567890.02}\n',
  );
  expect(keys.map(({ c }) => c)).toEqual([1, 1, 1, 1, 1]);
  expect(doubles).toEqual([
    { x: 0, c: 2 },
    { x: 'NaN', c: 2 },
  ]);
});

test("a sketch hashes each value's text, whatever its type", async () => {
  const job = new Job({
    schema: { id: 'long', text: 'string' },
    queries: {
      q: 'SELECT hll_sketch(id) AS of_id, hll_sketch(text) AS of_text, approx_count_distinct(id) FILTER (WHERE id < 0) AS negative FROM events',
    },
  });
  const ids = ['0', '-1', '42', '9223372036854775807', '-9223372036854775808'];
  const { q } = await job.add(`${ids.map((id) => `{"id":${id},"text":"${id}"}\n`).join('')}{}\n`).tables();
  expect(q).toEqual([{ of_id: q[0].of_text, of_text: expect.stringMatching(/^SFlMT/), negative: 2 }]);
});
