import { EmbeddedStore } from '@tidemark/store';
import { at, sorted } from '@tidemark/testing';
import { expect, test } from 'vitest';
import { event, JOINED, twoStreams } from './two-streams.ts';

const minute = (index, count = 3000) =>
  Array.from({ length: count }, (_, row) =>
    event(index * count + row, `u${index}-${row}`, index * 60 + (row * 60) / count),
  );

async function measureStored(job, query) {
  const changelogs = await (await EmbeddedStore.inspect(job.path('.tidemark/job'))).changelogs(0);
  return [...changelogs]
    .flatMap(([name, records]) => (name.startsWith(`${query}#`) ? records : []))
    .reduce((size, { length }) => size + length, 0);
}

test('state expires with the watermark, unless the query needs it for ever', async () => {
  const open = 'SELECT v.id FROM views v JOIN orders o USING (who)';
  const job = twoStreams({
    joined: JOINED,
    recent: 'SELECT count(*) OVER (PARTITION BY who ORDER BY t RANGE INTERVAL 10 SECOND PRECEDING) AS n FROM views',
    running: 'SELECT sum(id) OVER (PARTITION BY id % 5 ORDER BY t) AS total FROM views',
    priced: 'SELECT v.id, o.id AS price FROM views v ASOF JOIN orders o ON v.id % 5 = o.id % 5 AND v.t >= o.t',
    expiring: { sql: open, state_ttl: '10s' },
    open,
  });
  const sizes = [];
  for (const minutes of [
    [0, 1, 2],
    [3, 4, 5, 6, 7, 8, 9, 10, 11],
  ]) {
    for (const index of minutes) job.addTo('views', minute(index)).addTo('orders', minute(index));
    await job.run('once', { screen: { isTerminal: true, write: async () => {} } });
    sizes.push(await Promise.all(Object.keys(job.keys.queries).map((query) => measureStored(job, query))));
  }
  expect(sizes[1].map((size, index) => size > 2 * sizes[0][index])).toEqual([false, false, false, false, false, true]);
  expect(sizes[0]).not.toContain(0);
});

test('past its limit a join stops the run and is named, and a later run loses nothing', async () => {
  const job = twoStreams({ joined: JOINED }, { limits: { max_state: '20KB' } });
  job.addTo('views', minute(0, 1000)).addTo('orders', minute(0, 1000));
  await expect(job.run('drain')).rejects.toThrow(
    /operator joined#3, the interval join of query "joined", holds more than 20 ?KB/,
  );
  job.define({ limits: { max_state: '1MB' } });
  const { joined } = await job.tables('drain');
  expect([joined.length, joined.every(({ id, order_id }) => id === order_id)]).toEqual([1000, true]);
});

test('a change to what a query reads is refused until that query is reset too', async () => {
  const total = 'SELECT count(order_id) AS orders FROM joined';
  const job = twoStreams({ joined: JOINED, total });
  await job
    .addTo('views', [event(1, 'a', 0)])
    .addTo('orders', [event(7, 'a', 1)])
    .run();
  job.define({ queries: { joined: JOINED.replace('10 SECOND', '20 SECOND'), total } });
  await expect(job.run()).rejects.toThrow(/"joined" no longer fits[\s\S]*"total" no longer fits.*what it reads/);
  job.define({ queries: { joined: `${JOINED} -- the same`, total } });
  await expect(job.run('once', { resets: ['joined'] })).rejects.toThrow('Add `--reset total`');
  expect((await job.tables('drain')).total).toEqual([{ orders: 1 }]);

  job.define({ queries: { joined: JOINED.replace('SELECT v.id', 'SELECT v.who'), total } });
  job.addTo('views', [event(2, 'b', 100)]);
  const tables = await job.tables('drain', { resets: ['joined', 'total'] });
  expect([tables.joined, tables.total]).toEqual([[{ who: 'b', order_id: null }], [{ orders: 0 }]]);
});

test('a pair or a made row on which an expression fails is a dead letter, and the rest go on', async () => {
  const job = twoStreams({
    tested: `${JOINED} AND (v.who || o.id)::INT > 0`,
    computed: 'SELECT (lag(who, 1, who) OVER (ORDER BY t))::INT AS n FROM views',
  });
  job
    .addTo('views', [event(1, '1', 0), event(2, 'b', 1), event(3, '3', 2)])
    .addTo('orders', [event(7, '1', 1), event(8, 'b', 1)]);
  const { tested, computed, summary } = await job.tables('drain');
  expect(sorted(tested).map(({ order_id }) => order_id)).toEqual([7, null, null]);
  expect(computed).toEqual([{ n: 1 }, { n: 1 }]);
  expect(summary.failed).toEqual({ tested: 1, computed: 1 });
});

test('an update emits only the rows of the keys that changed', async () => {
  const job = twoStreams({
    top: 'SELECT who, id FROM views QUALIFY row_number() OVER (PARTITION BY who ORDER BY id DESC) <= 2',
  });
  const rows = await job
    .addTo('views', [event(1, 'a', 0), event(2, 'a', 0), event(3, 'b', 0)], [event(5, 'a', 1), event(0, 'a', 1)])
    .run();
  expect(
    rows
      .slice(3)
      .map(({ who, id }) => `${who} ${id}`)
      .sort(),
  ).toEqual(['a 1', 'a 5']);
});

test('LIMIT and DISTINCT ON keep the top rows in update mode, and expressions read sums of earlier queries', async () => {
  const sums = 'SELECT window_start, who, sum(id) AS total FROM tumble(views, INTERVAL 10 SECOND) GROUP BY ALL';
  const job = twoStreams({
    first: { mode: 'update', sql: 'SELECT id FROM views ORDER BY id DESC LIMIT 2 OFFSET 1' },
    latest: { mode: 'update', sql: 'SELECT DISTINCT ON (who) who, id FROM views ORDER BY who, t DESC' },
    sums: { sql: sums, step: true },
    halves: 'SELECT window_start, max(total / 2) AS half FROM sums WHERE total > 2 GROUP BY window_start',
  });
  const tables = await job
    .addTo('views', [event(1, 'a', 5), event(2, 'b', 0)], [event(3, 'a', 4), event(4, 'b', 11)])
    .tables('drain');
  expect(sorted(tables.first)).toEqual([{ id: 2 }, { id: 3 }]);
  expect(sorted(tables.latest)).toEqual([
    { who: 'a', id: 1 },
    { who: 'b', id: 4 },
  ]);
  expect(tables.halves).toEqual([
    { window_start: at(0), half: 2 },
    { window_start: at(10), half: 2 },
  ]);
});
