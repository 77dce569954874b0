import { storedLetters } from '@tidemark/inspection';
import { EmbeddedStore } from '@tidemark/store';
import { at, sorted } from '@tidemark/testing';
import { expect, test } from 'vitest';
import { Job } from './job.ts';
import { describeStream, event, JOINED, twoStreams } from './two-streams.ts';

const COUNTS = `SELECT window_start, count(*) AS n
  FROM tumble((FROM views UNION ALL FROM orders), INTERVAL 10 SECOND) GROUP BY ALL`;

test('a match comes when both watermarks have passed it, and an unmatched row when no match can come', async () => {
  const job = twoStreams({ joined: JOINED });
  job.addTo('views', [event(1, 'a', 0), event(2, 'b', 1), event(3, 'c', 100)]);
  expect(await job.addTo('orders', [event(7, 'a', 4)]).run()).toEqual([]);
  expect(job.outcome.hasWaitingRows).toBe(true);
  expect(await job.addTo('orders', [event(8, 'z', 16)]).run()).toEqual([{ id: 1, order_id: 7 }]);
  expect(await job.addTo('orders', [event(9, 'z', 17)]).run()).toEqual([{ id: 2, order_id: null }]);
  expect(await job.run('drain')).toEqual([{ id: 3, order_id: null }]);
  expect(job.outcome.hasWaitingRows).toBe(false);
});

test('an event is late by its own stream, once for each query, and its letter names the stream', async () => {
  const itself = 'SELECT a.id FROM views a JOIN views b ON a.id = b.id AND a.t = b.t';
  const job = twoStreams({ joined: JOINED, counts: COUNTS, itself, all: 'SELECT id FROM views' });
  await job.addTo('views', [event(1, 'a', 0), event(2, 'a', 100)]).run();
  job.addTo('views', [event(3, 'a', 95), event(4, 'a', 96), event(5, 'a', 50)]).addTo('orders', [event(7, 'a', 1)]);
  const { joined, counts, summary } = await job.tables('drain');

  expect(summary.late).toEqual({ joined: 2, counts: 1, itself: 2, all: 0 });
  expect(sorted(joined)).toEqual([
    { id: 1, order_id: 7 },
    { id: 2, order_id: null },
    { id: 4, order_id: null },
  ]);
  expect(counts.map(({ n }) => n)).toEqual([2, 2, 1]);
  const letters = [];
  for await (const { stream, queries } of storedLetters(await EmbeddedStore.inspect(job.path('.tidemark/job'))))
    letters.push([stream, queries]);
  expect(letters).toEqual([
    ['views', ['joined', 'itself']],
    ['views', ['joined', 'counts', 'itself']],
  ]);
});

test('a stream that is idle, or has never had an event, stops holding the others back', async () => {
  const job = twoStreams({ counts: COUNTS }, { orders: { time: { idle_timeout: '100ms' } } });
  const stop = job.addTo('views', [event(1, 'a', 0), event(2, 'a', 30)]).follow();
  await expect.poll(() => job.consoleRows()).toEqual([{ window_start: at(0), n: 1 }]);
  await stop();
  expect(job.outcome.watermarkMicros).toBe(Date.parse(at(25)) * 1000);
});

test('each stream has its own dedupe, blocklist and archive', async () => {
  const job = twoStreams(
    { counts: COUNTS },
    {
      views: { dedupe: { key: 'id' }, archive: true },
      orders: { blocklist: { key: 'who', window: '1h', limit: 1 }, archive: true },
    },
  );
  const twice = [event(1, 'a', 0), event(1, 'b', 1), event(2, 'a', 2), event(3, 'a', 3)];
  await job.addTo('views', twice).addTo('orders', twice).run();
  const { counts, summary } = await job.addTo('views', twice).addTo('orders', twice.slice(0, 1)).tables('drain');
  expect(counts).toEqual([{ window_start: at(0), n: 5 }]);
  expect(summary).toMatchObject({ events: 13, duplicates: 5, blocked: 3 });
  expect(['views', 'orders'].map((name) => job.files(`archive-${name}`, '.parquet').length)).toEqual([1, 1]);
});

test('a stream and a join can be added to a pipeline that has state', async () => {
  const { source, ...keys } = describeStream('events');
  const seen = 'SELECT who, count(*) AS n FROM events GROUP BY who';
  const job = new Job({ source, ...keys, queries: { seen } });
  await job.addTo('events', [event(1, 'a', 0), event(2, 'b', 1)]).run('once', { partitionCount: 3 });
  job.define({
    streams: { orders: describeStream('orders') },
    queries: { seen, joined: JOINED.replace('views', 'events') },
  });
  const people = [...'abcdefgh'];
  job
    .addTo(
      'events',
      people.map((who, index) => event(10 + index, who, 2)),
    )
    .addTo(
      'orders',
      people.map((who, index) => event(index, who, 3)),
    );
  const tables = await job.tables('drain');
  expect(sorted(tables.joined)).toEqual(people.map((_, index) => ({ id: 10 + index, order_id: index })));
  expect(tables.seen.reduce((sum, { n }) => sum + n, 0)).toBe(10);
});

test('a step has no output, and a window can read it', async () => {
  const orders = 'SELECT window_start, count(order_id) AS orders FROM tumble(joined, INTERVAL 1 MINUTE) GROUP BY ALL';
  const job = twoStreams({ orders_by_minute: orders, joined: { sql: JOINED, step: true } });
  job.addTo('views', [event(1, 'a', 55)]).addTo('orders', [event(7, 'a', 64)]);
  expect(await job.run('drain')).toEqual([{ window_start: at(0), orders: 1 }]);
  expect(job.files('.tidemark/job/outbox').join()).not.toContain('joined');
});

test.each([
  [{ streams: { 'a-b': describeStream('a') } }, 'not a valid stream name'],
  [{ streams: { q: describeStream('q') } }, 'the name "q" is reserved'],
  [{ streams: { a: describeStream('a') }, time: { column: 't' } }, 'time belongs to a stream'],
  [{ streams: { a: describeStream('a', { partition_by: 'whom' }) } }, 'no column "whom"'],
  [
    {
      streams: {
        a: describeStream('a', { source: { type: 'stdin' } }),
        b: describeStream('b', { source: { type: 'stdin' } }),
      },
    },
    'two streams read stdin',
  ],
  [
    { streams: { a: describeStream('a') }, queries: { q: { sql: 'FROM a', step: true, sinks: [] } } },
    'a step has no output',
  ],
])('refuses %j', async (keys, what) => {
  await expect(new Job({ queries: { q: 'FROM a' }, ...keys }).run()).rejects.toThrow(what);
});
