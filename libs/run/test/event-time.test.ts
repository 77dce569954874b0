import { at } from '@tidemark/testing';
import { expect, test } from 'vitest';
import { Job } from './job.ts';

const COUNT = 'SELECT window_start AS w, count(*) AS n FROM tumble(events, INTERVAL 10 SECOND) GROUP BY ALL';
const events = (...seconds) => seconds.map((second) => ({ ts: at(second) }));
const windows = (counts) => Object.entries(counts).map(([second, n]) => ({ w: at(Number(second)), n }));
const jobWith = (time = {}, queries = { q: COUNT }) =>
  new Job({ schema: { ts: 'timestamp' }, time: { column: 'ts', watermark: '5s', ...time }, queries });

test('a window is sealed exactly when the watermark reaches its end', async () => {
  const job = jobWith();
  expect(await job.add(events(0, 9.999, 14.999)).run()).toEqual([]);
  expect(await job.add(events(15)).run()).toEqual(windows({ 0: 2 }));
  expect(await job.run()).toEqual([]);
});

test.each([
  ['window', { 0: 1, 10: 3 }, 1],
  ['event', { 0: 1, 10: 2 }, 2],
])('under late: %s', async (late, counts, lateCount) => {
  const { q, summary } = await jobWith({ late })
    .add(events(1, 17), events(9, 12, 12.001))
    .tables('drain');
  expect([q, summary.late.q]).toEqual([windows(counts), lateCount]);
});

test('files found by one listing are one batch, so none is late for another', async () => {
  const job = jobWith();
  job.define({ source: { type: 'files', path: 'input' } });
  expect((await job.add(events(100), events(0)).tables('drain')).q).toEqual(windows({ 0: 1, 100: 1 }));
});

test('an event that is filtered out still moves the watermark', async () => {
  const job = jobWith({}, { q: COUNT.replace('GROUP BY', "WHERE ts < '2025-08-27 12:00:10' GROUP BY") });
  expect(await job.add(events(1), events(15)).run()).toEqual(windows({ 0: 1 }));
});

test('an event too far in the future is rejected and moves nothing', async () => {
  const job = jobWith({ max_future: '1m' }).add(events(1, 61), events(2));
  const { q, summary } = await job.tables('drain', { now: () => Date.parse(at(0)) });
  expect(q).toEqual(windows({ 0: 2 }));
  expect(summary).toEqual({ events: 2, rejected: 1, duplicates: 0, blocked: 0, late: { q: 0 } });
});

test('after a drain, later runs go on from the end of the last window', async () => {
  const job = jobWith();
  await job.add(events(11)).run('drain');
  const { q, summary } = await job.add(events(19, 20)).tables('drain');
  expect([q, summary.late.q]).toEqual([windows({ 10: 1, 20: 1 }), 1]);
});

test('windows before 1970 are aligned too', async () => {
  const { q } = await jobWith()
    .add([{ ts: '1969-12-31T23:59:59.999999Z' }, { ts: '1970-01-01T00:00:00Z' }])
    .tables('drain');
  expect(q.map(({ w }) => w)).toEqual(['1969-12-31T23:59:50.000Z', '1970-01-01T00:00:00.000Z']);
});

test('with advance_when_idle, the clock closes the last window', async () => {
  let nowMs = Date.parse(at(2));
  const job = jobWith({ idle_timeout: '30s', advance_when_idle: true }).add(events(1));
  let status;
  const stop = job.follow({
    now: () => nowMs,
    onStart: (given) => {
      status = given;
    },
  });
  await expect.poll(() => status?.()).toMatchObject({ summary: { events: 1 }, isReading: false });
  nowMs += 30_000;
  await expect.poll(() => job.consoleRows()).toEqual(windows({ 0: 1 }));
  await stop();
  expect(job.outcome.watermarkMicros).toBe(Date.parse(at(27)) * 1000);
});

test.each([
  ['a backlog', [[{ ts: at(1) }]], [{ window_start: at(0), n: 1 }]],
  ['nothing', [], []],
])(
  'an event pushed before the first look at a source with %s makes nothing late, and stalls nothing',
  async (_, batches, rows) => {
    const sql = 'SELECT window_start, count(*) AS n FROM tumble(events, INTERVAL 10 SECOND) GROUP BY ALL';
    const job = new Job({ schema: { ts: 'timestamp' }, time: { column: 'ts' }, queries: { q: sql } }).add(...batches);
    const onStart = (_status, { pushIngestors }) =>
      pushIngestors
        .get('events')
        .submit({ body: Buffer.from(JSON.stringify({ ts: at(100) })), format: { type: 'json' } });
    expect((await job.tables('once', { onStart })).summary.late.q).toBe(0);
    expect(job.outcome.watermarkMicros).toBe(Date.parse(at(batches.length > 0 ? 1 : 100)) * 1000);
    expect((await job.tables('drain')).q).toEqual([...rows, { window_start: at(100), n: 1 }]);
  },
);

test('a column that pushed events never have is reported', async () => {
  const job = new Job({ schema: { user_id: 'string' }, queries: { q: 'SELECT count(*) FROM events' } });
  await job.run('once', {
    onStart: (_, { pushIngestors }) =>
      pushIngestors
        .get('events')
        .submit({ body: Buffer.from('{"visitor":"a"}\n'.repeat(50)), format: { type: 'json' } }),
  });
  expect(job.warnings).toEqual([expect.stringMatching(/user_id.*visitor/s)]);
});
