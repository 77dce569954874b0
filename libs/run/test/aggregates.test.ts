import { at } from '@tidemark/testing';
import { expect, test } from 'vitest';
import { Job } from './job.ts';

const KEYS = {
  schema: { k: 'string', n: 'long', x: 'double', p: 'decimal(10,2)', ts: 'timestamp' },
  time: { column: 'ts', watermark: '1h' },
};

test('clamped_sum follows the order of arrival, exactly, across restarts and in each sliding window', async () => {
  const job = new Job({
    ...KEYS,
    queries: {
      q: 'SELECT k, clamped_sum(n) AS n, clamped_sum(x) AS x, clamped_sum(p) AS p, clamped_sum(n) FILTER (WHERE x > 100) AS none FROM events GROUP BY k',
      sliding:
        'SELECT window_start, k, clamped_sum(x) AS x FROM hop(events, INTERVAL 20 SECOND, INTERVAL 10 SECOND) GROUP BY ALL',
    },
  });
  const line = (n, amount, second) => `{"k":"a","n":${n},"x":${amount},"p":${amount},"ts":"${at(second)}"}\n`;
  await job.add(line(1, 0.5, 15) + line(-5, -2, 5)).tables();
  const { sliding } = await job
    .add(line('9223372036854775807', 1.25, 15), line('9223372036854775807', -0.25, 5))
    .tables('drain');
  expect(job.read('out/q.jsonl')).toBe('{"k":"a","n":18446744073709551614,"x":1,"p":1.00,"none":null}\n');
  expect(sliding.map(({ x }) => x)).toEqual([0, 1, 1.75]);
});

test('approx_top_k and approx_quantile are exact while small, take FILTER, and merge over panes', async () => {
  const items = `approx_top_k(k, 2) AS top, (approx_top_k(n % 3, 1) FILTER (WHERE n > 4))[1] AS rest, approx_quantile(n, 0.5) AS median,
    approx_quantile(p, [0, 1]) AS ends, approx_quantile(ts, 1) AS last, approx_quantile(x, 0.5) AS nothing`;
  const job = new Job({
    ...KEYS,
    queries: {
      q: `SELECT ${items} FROM events`,
      sliding: `SELECT ${items} FROM hop(events, INTERVAL 20 SECOND, INTERVAL 1 SECOND) GROUP BY window_end HAVING window_end = '${at(10)}'`,
    },
  });
  const events = [...'abbcccccb'].map((k, index) => ({ k, n: index + 1, p: index + 0.25, ts: at(index) }));
  await job.add(events.slice(0, 4)).tables();
  const { q, sliding } = await job.add(events.slice(4)).tables('drain');
  const expected = [{ top: ['c', 'b'], rest: 0, median: 5, ends: [0.25, 8.25], last: at(8), nothing: null }];
  expect([q, sliding]).toEqual([expected, expected]);
});

test('among equals, arg_max gives the first to arrive, however panes and sessions merge', async () => {
  const first = (window) => `SELECT window_start, arg_max(k, n) AS k FROM ${window} GROUP BY ALL`;
  const job = new Job({
    ...KEYS,
    queries: {
      sliding: first('hop(events, INTERVAL 60 SECOND, INTERVAL 20 SECOND)'),
      sessions: first('session(events, INTERVAL 20 SECOND)'),
    },
  });
  await job
    .add([
      { k: 'first', n: 1, ts: at(5) },
      { k: 'second', n: 1, ts: at(45) },
    ])
    .tables();
  const { sliding, sessions } = await job.add([{ k: 'third', n: 1, ts: at(25) }]).tables('drain');
  expect(sliding.map(({ k }) => k)).toEqual(['first', 'first', 'first', 'second', 'second']);
  expect(sessions).toEqual([{ window_start: at(5), k: 'first' }]);
});
