import {
  at,
  comparable,
  duck,
  EXAMPLE_KEYS,
  exampleAnswerTo,
  exampleBatches,
  exampleEvents,
  SEED,
  startPostgres,
} from '@tidemark/testing';
import { expect, onTestFinished, test } from 'vitest';
import { Job } from './job.ts';

const W = 'tumble(events, INTERVAL 10 SECOND)';
const JOINS = {
  inner: 'SELECT * FROM events JOIN users USING ("user") WHERE n > 8',
  left: `SELECT window_start, city, count(*) AS c, sum(age) AS age FROM ${W} LEFT JOIN users USING ("user") GROUP BY ALL`,
  qualified:
    'SELECT e.n, u.*, u."user" IS NULL AS unknown FROM events e LEFT JOIN users u ON u."user" = e."user" AND u.age > 4 * e.n WHERE e.ok',
  table_first: 'SELECT * FROM users RIGHT JOIN events USING ("user") WHERE n = 3',
  natural: 'SELECT city, count(*) AS c FROM events NATURAL JOIN users GROUP BY city',
  chained:
    'SELECT c.size, count(*) AS c FROM events JOIN users USING ("user") LEFT JOIN cities c ON lower(c.name) = lower(city) GROUP BY ALL',
  twice:
    'SELECT a.city, b.city AS other FROM events e JOIN users a USING ("user") JOIN users b ON b.age = e.n + 20 WHERE x < 9',
  mixed_types: 'SELECT band, count(*) AS c FROM events JOIN bands ON n = low GROUP BY ALL',
  ranges: 'SELECT band, count(*) AS c FROM events LEFT JOIN bands ON x >= low AND x < high GROUP BY ALL',
  over_subquery:
    'SELECT city, sum(twice) AS n FROM (SELECT "user" AS who, n * 2 AS twice FROM events WHERE ok) JOIN users ON who = users."user" GROUP BY ALL',
  of_unnested:
    'SELECT city, count(*) AS c FROM events, unnest([n + 20, n + 21]) t(guess) JOIN users ON age = guess GROUP BY ALL',
  comma: 'SELECT city, count(*) AS c FROM events e, users u WHERE e."user" = u."user" AND n > 2 GROUP BY ALL',
  semi: 'SELECT * FROM events SEMI JOIN users USING ("user") WHERE n = 4',
  anti: 'SELECT "user", part, count(*) AS c FROM events ANTI JOIN users USING ("user"), unnest([page]) t(part) GROUP BY ALL',
  after_windows: `SELECT window_start, city, sum(c) AS c FROM (SELECT window_start, "user", count(*) AS c FROM ${W} GROUP BY ALL) LEFT JOIN users USING ("user") GROUP BY ALL`,
  after_totals:
    'SELECT t."user", city, c FROM (SELECT "user", count(*) AS c FROM events GROUP BY ALL) t JOIN users USING ("user")',
};

test('joins with CSV, JSON and Parquet tables give the batch answer', async () => {
  const job = new Job({
    ...EXAMPLE_KEYS,
    tables: { users: { path: 'users.csv' }, cities: { path: 'cities.jsonl' }, bands: { path: 'bands.parquet' } },
    queries: JOINS,
  });
  job.write(
    'users.csv',
    'user,city,age\nu1,Oslo,21\nu2,oslo,25\nu2,"Rome, IT",30\nu3,,22\n,Nowhere,23\nu4,Lima,\nu5,Lima,28\n',
  );
  job.write('cities.jsonl', [
    { name: 'OSLO', size: 1 },
    { name: 'lima', size: 10 },
  ]);
  await duck(
    `COPY (FROM (VALUES ('low', 0.0, 10.5), ('mid', 5.0, 50.0), ('odd', 2.5, 3.0)) t(band, low, high)) TO '${job.path('bands.parquet')}'`,
  );
  const batches = exampleBatches(SEED);
  await job.add(...batches.slice(0, 4)).tables('once', { partitionCount: 3 });
  const actual = await job.add(...batches.slice(4)).tables('drain');
  const tables = Object.entries(job.keys.tables).map(([name, { path }]) => `${name} AS (FROM '${job.path(path)}')`);
  for (const [name, sql] of Object.entries(JOINS)) {
    const expected = comparable(await exampleAnswerTo(sql, exampleEvents(batches), { tables }));
    expect(expected.length, name).toBeGreaterThan(0);
    expect.soft(comparable(actual[name]), name).toEqual(expected);
  }
});

const NAMING = {
  schema: { id: 'string', ts: 'timestamp' },
  queries: { q: 'SELECT id, label FROM events LEFT JOIN names USING (id)' },
};

test("a CSV key has the event's type, so ids that look like numbers stay text", async () => {
  const job = new Job({ ...NAMING, tables: { names: { path: 'names.csv' } } });
  job.write('names.csv', 'id,label\n1.50,a\n15,b\n');
  expect((await job.add([{ id: '1.50' }, { id: '1.5' }, { id: 'x' }]).run()).map(({ label }) => label)).toEqual([
    'a',
    null,
    null,
  ]);
});

test('keys and values of a table are never rounded or reworded', async () => {
  const job = new Job({
    schema: { who: 'string', n: 'long', ts: 'timestamp' },
    tables: { things: { path: 'things.csv' } },
    queries: {
      by_text: 'SELECT who, things.n, things.ts FROM events JOIN things ON who = code',
      by_number: 'SELECT label FROM events JOIN things ON events.n = label',
      padded: 'SELECT item FROM events LEFT JOIN unnest(range(n - 2)) t(item) ON true',
    },
  });
  job.write('things.csv', 'code,n,ts,label\n1.10,0.4,n/a,1.5\n12345678901234567890123,2,n/a,3\n7,1,n/a,x\n');
  expect(
    await job
      .add([
        { who: '1.10', n: 2 },
        { who: '12345678901234567890123', n: 3 },
      ])
      .tables(),
  ).toMatchObject({
    by_text: [
      { who: '1.10', n: 0.4, ts: 'n/a' },
      { who: '12345678901234567890123', n: 2, ts: 'n/a' },
    ],
    by_number: [{ label: '3' }],
    padded: [{ item: null }, { item: 0 }],
  });
  job.define({
    tables: { things: { path: 'things.csv', columns: { code: 'string', n: 'long' } } },
    queries: { other: 'SELECT things.n FROM events JOIN things ON who = code' },
  });
  await expect(job.run()).rejects.toThrow('n holds 0.4, which BIGINT would round');
});

test('a table is read again after `refresh`, and the last good one serves while it is broken', async () => {
  const job = new Job({
    ...NAMING,
    tables: { names: { path: 'names.csv', refresh: '1m' } },
    queries: {
      ...NAMING.queries,
      totals: 'SELECT label AS current FROM (SELECT id, count(*) FROM events GROUP BY id) JOIN names USING (id)',
    },
  });
  let aheadMs = 0;
  job.write('names.csv', 'id,label\na,first\n');
  const stop = job.follow({ now: () => Date.now() + aheadMs });
  const labelOfNext = async () => {
    const rows = () => job.consoleRows().filter((row) => 'id' in row);
    const count = rows().length;
    job.add([{ id: 'a' }]);
    await expect.poll(() => rows().length).toBe(count + 1);
    return rows().at(-1).label;
  };
  expect(await labelOfNext()).toBe('first');
  job.write('names.csv', 'label,id\nsecond,a\n');
  expect(await labelOfNext()).toBe('first');
  aheadMs += 60_000;
  await expect.poll(() => job.consoleRows().at(-1)).toMatchObject({ current: 'second' });
  expect(await labelOfNext()).toBe('second');
  job.write('names.csv', 'id,name\na,third\n');
  aheadMs += 60_000;
  expect(await labelOfNext()).toBe('second');
  expect(job.warnings.join()).toMatch(/table "names".*no column "label".*\nJoins go on/);
  await stop();
});

test('a Postgres table keeps its types and digits, and an outage names no password', async () => {
  const postgres = await startPostgres();
  onTestFinished(() => postgres.stop());
  await postgres.query(
    `CREATE TABLE "it""s" (id int8, price numeric(20,2), since timestamptz, ok boolean, tags text[])`,
  );
  await postgres.query(
    `INSERT INTO "it""s" VALUES (9007199254740993, 123456789012345678.91, '2025-08-27 14:00+02', true, '{a}')`,
  );
  const job = new Job({
    schema: { id: 'long' },
    tables: { things: { url: postgres.url, table: 'it"s' } },
    queries: { q: 'FROM events JOIN things USING (id)' },
  });
  await job.add('{"id":9007199254740993}\n{"id":9007199254740992}\n').tables();
  expect(job.read('out/q.jsonl')).toBe(
    `{"id":9007199254740993,"price":123456789012345678.91,"since":"${at(0)}","ok":true,"tags":"{a}"}\n`,
  );
  await postgres.stop();
  const { message } = await job.run().catch((error) => error);
  expect(message).toMatch(/pipeline.yaml:\d+: cannot read table "things" from Postgres/);
  expect(message).not.toContain(new URL(postgres.url).password);
});

test.each([
  ['FROM events FULL JOIN names USING (id)', 'a FULL join'],
  ['FROM events RIGHT JOIN names USING (id)', 'a RIGHT join'],
  ['FROM events JOIN (FROM names) USING (id)', 'its conditions in ON'],
  ['FROM names', 'not a stream'],
])('refuses %s', async (q, message) => {
  const job = new Job({ ...NAMING, tables: { names: { path: 'names.csv' } }, queries: { q } });
  job.write('names.csv', 'id,label\n');
  await expect(job.run()).rejects.toThrow(message);
});

test('an event that fails on one of its rows counts with none, and is kept', async () => {
  const job = new Job({
    schema: { text: 'string', size: 'string' },
    queries: {
      q: "SELECT sum(part::INTEGER) AS total FROM events, unnest(string_split(text, ' ')[:size::INTEGER]) t(part)",
    },
  });
  const { q, summary } = await job
    .add([{ text: '1 2', size: '2' }, { text: '10 x y', size: '3' }, { text: '100', size: 'big' }, {}])
    .tables();
  expect([q, summary.failed]).toEqual([[{ total: 3 }], { q: 2 }]);
});
