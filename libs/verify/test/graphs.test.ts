import { readFileSync, renameSync, writeFileSync } from 'node:fs';
import { at, duck } from '@tidemark/testing';
import { expect, test } from 'vitest';
import { Shop } from './shop.ts';

const NEAR = 'o.who = v.who AND o.t BETWEEN v.t - INTERVAL 3 SECOND AND v.t + INTERVAL 12 SECOND';
const countIn = (window) => `SELECT window_start, who, count(*) AS c FROM ${window} GROUP BY ALL`;

const QUERIES = {
  joined: `SELECT v.id, v.who, v.t, o.id AS bought, o.n FROM views v LEFT JOIN orders o ON ${NEAR} AND o.n >= v.n`,
  either: `SELECT v.id, o.id AS bought FROM views v FULL JOIN orders o ON ${NEAR}`,
  tempted: `SELECT v.id FROM views v SEMI JOIN orders o ON ${NEAR}`,
  unprompted: `SELECT o.id FROM orders o ANTI JOIN views v ON ${NEAR}`,
  latest: 'SELECT o.id, v.id AS seen FROM orders o ASOF LEFT JOIN views v ON v.who = o.who AND o.t > v.t',
  ever: 'SELECT o.who, count(*) AS pairs FROM orders o JOIN views v USING (who, n) GROUP BY ALL',
  running: `SELECT id, t, lag(n) OVER w AS before, rank() OVER w AS place, sum(n) OVER w AS total, avg(n) OVER w AS mean
    FROM views WINDOW w AS (PARTITION BY who ORDER BY t)`,
  slices: { step: true, sql: countIn('tumble(views, INTERVAL 10 SECOND)') },
  peaks: 'SELECT window_start, max(c) AS peak FROM tumble(slices, INTERVAL 1 MINUTE) GROUP BY ALL',
  growth: `SELECT *, c - lag(c) OVER (PARTITION BY who ORDER BY window_start) AS change FROM slices`,
  sides: `SELECT window_start, who, v.c, o.c AS bought FROM slices v
    FULL JOIN (${countIn('tumble(orders, INTERVAL 10 SECOND)')}) o USING (window_start, who)`,
  visits: {
    step: true,
    sql: 'SELECT who, count(*) AS c FROM session(joined, INTERVAL 8 SECOND) GROUP BY who, window_start, window_end',
  },
  lengths: 'SELECT window_end, sum(c) AS c FROM hop(visits, INTERVAL 1 MINUTE, INTERVAL 30 SECOND) GROUP BY ALL',
  actions: { step: true, sql: 'SELECT who, t FROM views UNION ALL SELECT unnest([who, who]), t FROM orders' },
  activity: countIn('tumble(actions, INTERVAL 20 SECOND)'),
  best: {
    mode: 'update',
    sql: 'SELECT who, t FROM views QUALIFY row_number() OVER (PARTITION BY who ORDER BY n DESC) <= 2',
  },
};
const SOUND = { faults: [], skipped: [], empty: [] };

test('every kind of operator passes in several partitions, before a drain and after', async () => {
  const orders = { time: { column: 't', watermark: '5s', late: 'event' }, dedupe: { key: ['who', 't'], within: '1m' } };
  const shop = new Shop(QUERIES, { partitions: 3, orders, views: { partition_by: 'who' } }).addRounds(4);
  await shop.run('once');
  const before = await shop.verify();
  expect(before).toMatchObject(SOUND);
  await shop.run('drain');
  const after = await shop.verify();
  expect(after).toMatchObject(SOUND);
  const countRows = ({ tables }) => tables.find(({ name }) => name === 'joined').rowCount;
  expect(countRows(after)).toBeGreaterThan(countRows(before));
});

test('finds a missing, a doubled and a wrong row of a join, of OVER and of a chained window', async () => {
  const changed = { joined: 'id', running: 'total', peaks: 'peak' };
  const names = Object.keys(changed);
  const filed = names.map((name) => [name, { sql: QUERIES[name], sinks: [{ type: 'parquet', path: `out/${name}` }] }]);
  const shop = new Shop({ slices: QUERIES.slices, ...Object.fromEntries(filed) }).addRounds(3);
  await shop.run('once');
  expect(await shop.verify()).toMatchObject(SOUND);
  const files = names.map((name) => shop.path(shop.files(`out/${name}`, '.parquet').at(-1)));
  const originals = files.map((file) => readFileSync(file));
  const findAfter = async (damage) => {
    for (const [index, file] of files.entries()) {
      writeFileSync(file, originals[index]);
      const rows = `FROM read_parquet('${file}', hive_partitioning = false)`;
      await duck(`COPY (WITH t AS (${rows}) ${damage(changed[names[index]])}) TO '${file}.new' (FORMAT parquet)`);
      renameSync(`${file}.new`, file);
    }
    const { tables } = await shop.verify();
    return names.map((name) => {
      const { findings } = tables.find((table) => table.name === name);
      return findings
        .find(({ check }) => check === 'count-mismatch')
        ?.examples.map((text) => /^\w+:|but the archive/.exec(text)[0]);
    });
  };
  expect(await findAfter(() => 'FROM t OFFSET 1')).toEqual(names.map(() => ['missing:']));
  expect(await findAfter(() => 'FROM t UNION ALL (FROM t LIMIT 1)')).toEqual(names.map(() => ['unexpected:']));
  const wrong = (column) => `SELECT * REPLACE (${column} + 1000 * (row_number() OVER () = 1)::INT AS ${column}) FROM t`;
  expect(await findAfter(wrong)).toEqual([
    ['missing:', 'unexpected:'],
    ['missing:', 'unexpected:'],
    ['but the archive'],
  ]);
});

test("checks each stream's archive", async () => {
  const shop = new Shop({ all: 'SELECT id FROM views' }).addRounds(1);
  await shop.run('drain');
  for (const file of shop.files('archive-orders', '.parquet')) shop.remove(file);
  expect((await shop.verify()).faults).toEqual(['orders: archive: it holds 0 events, but 15 were read']);
});

test('leaves out the events that failed, each in its own stream', async () => {
  const sql = `SELECT v.id, o.id AS bought FROM views v JOIN (SELECT id, t, who::INTEGER AS n FROM orders) o
    ON o.n = v.n AND o.t BETWEEN v.t AND v.t + INTERVAL 2 MINUTE`;
  const shop = new Shop({ bought: sql }).addRounds(1).addTo('orders', [{ id: 0, who: '1', t: at(700) }]);
  await shop.run('drain');
  expect(await shop.verify()).toMatchObject(SOUND);
});

test('says which queries it cannot check, and why', async () => {
  const queries = {
    joined: QUERIES.joined,
    slices: QUERIES.slices,
    medians: 'SELECT window_start, approx_quantile(n, 0.5) AS m FROM tumble(views, INTERVAL 10 SECOND) GROUP BY ALL',
    highest: 'SELECT window_start, max(m) AS m FROM tumble(medians, INTERVAL 1 MINUTE) GROUP BY ALL',
    failing: 'SELECT who::INTEGER AS id FROM slices',
  };
  const shop = new Shop(queries, { orders: { archive: false } }).addRounds(2);
  await shop.run('once');
  shop.define({ queries: { ...queries, peaks: QUERIES.peaks, running: QUERIES.running } });
  await shop.addRounds(2).run('drain');
  const { faults, skipped } = await shop.verify();
  expect(faults).toEqual([]);
  expect(Object.fromEntries(skipped)).toEqual({
    joined: 'it reads stream "orders", which has no archive',
    medians: expect.stringContaining('it uses approx_quantile'),
    highest: expect.stringContaining('it reads "medians", which uses approx_quantile'),
    failing: expect.stringContaining('failed on a row that is not an event'),
    peaks: 'query "peaks" reads "slices", and the two did not begin together',
  });
});
