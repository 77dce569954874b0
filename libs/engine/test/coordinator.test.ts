import { parsePipeline } from '@tidemark/pipeline';
import { planPipeline } from '@tidemark/sql';
import { expect, test } from 'vitest';
import {
  HEARD_UNTIL_KEY,
  heardClock,
  MARKED_KEY,
  needsMarker,
  reportPresence,
  splitHighWater,
  UNHEARD_AT_KEY,
  WATERMARK_KEY,
  watermarkOf,
} from '../src/index.ts';

const SECOND = 1_000_000;

/** The plan, which also stands for its one stream. */
async function planWith(time = {}) {
  const queries = { q: { sql: 'SELECT window_start, count(*) FROM tumble(events, INTERVAL 10 SECOND) GROUP BY ALL' } };
  const file = {
    name: 'p',
    source: { type: 'stdin' },
    schema: { ts: 'timestamp' },
    time: { column: 'ts', watermark: '5s', ...time },
    queries,
  };
  const plan = await planPipeline(parsePipeline(JSON.stringify(file), 'p.yaml'));
  return { ...plan, ...plan.streams[0] };
}

const pushed = (id, second, inputAtMs = 0) =>
  splitHighWater(id, { maxMicros: second * SECOND, settledMicros: second * SECOND, inputAtMs });
const pulled = (second, report) =>
  new Map([...pushed('files', second), ...splitHighWater('files', { batchesBegun: 1, batchesEnded: 1, ...report })]);
const secondOf = (plan, reports, nowMs, watchingSinceMs = 0) =>
  watermarkOf(
    plan,
    new Map(reports.flatMap((report) => [...report])),
    nowMs === undefined ? undefined : { nowMs, watchingSinceMs },
  ) / SECOND;

test('the watermark is the minimum over splits that have had events, and never goes back', async () => {
  const plan = await planWith();
  expect(secondOf(plan, [pushed('a', 25), pushed('b', 16), splitHighWater('empty', { caughtUpAtMs: 1 })])).toBe(11);
  expect(secondOf(plan, [pushed('a', 25), pushed('b', 16), new Map([[WATERMARK_KEY, 20 * SECOND]])])).toBe(20);
});

test('a batch in progress moves nothing, and a first one holds everything', async () => {
  const plan = await planWith({ idle_timeout: '1s', advance_when_idle: true });
  expect(secondOf(plan, [pulled(15, { maxMicros: 99 * SECOND, batchesBegun: 2, caughtUpAtMs: 60_000 })], 60_000)).toBe(
    10,
  );
  expect(secondOf(plan, [pushed('a', 25), splitHighWater('files', { batchesBegun: 1 })])).toBeNaN();
});

test('an idle split stops holding the watermark back', async () => {
  const plan = await planWith({ idle_timeout: '1m' });
  const reports = [pushed('quiet', 15), pushed('busy', 55, 59_000)];
  expect([59_999, 60_000, 200_000].map((nowMs) => secondOf(plan, reports, nowMs))).toEqual([10, 50, 50]);
});

test('quiet counts only while somebody was looking', async () => {
  const plan = await planWith({ idle_timeout: '1m', advance_when_idle: true });
  expect(secondOf(plan, [pulled(15, { caughtUpAtMs: 1000 })], 900_000)).toBe(10);
  expect(secondOf(plan, [pulled(15, { caughtUpAtMs: 100_000 })], 900_000)).toBe(95);
  expect(secondOf(plan, [pushed('http', 15)], 900_000, 899_000)).toBe(10);
});

test('the clock stops with the last gateway, and senders get the idle timeout anew when one is back', async () => {
  const plan = await planWith({ idle_timeout: '1m', advance_when_idle: true });
  const secondAt = (nowMs, heard, reports = [pushed('http', 15)]) => {
    const highWater = new Map([...reports.flatMap((report) => [...report]), ...Object.entries(heard)]);
    return watermarkOf(plan, highWater, heardClock({ nowMs, watchingSinceMs: 0 }, highWater, true)) / SECOND;
  };
  expect(secondAt(900_000, {})).toBe(10);
  expect(secondAt(900_000, { [HEARD_UNTIL_KEY]: 100_000 })).toBe(95);
  const back = { [HEARD_UNTIL_KEY]: 900_000, [UNHEARD_AT_KEY]: 850_000 };
  expect(secondAt(900_000, back)).toBe(10);
  expect(secondAt(900_000, back, [pulled(15), through('files', 'gone')])).toBe(10);
  expect(secondAt(910_000, { ...back, [HEARD_UNTIL_KEY]: 910_000 })).toBe(905);
});

test('a marker is needed only when it could change an outcome', async () => {
  const marked = new Map([[MARKED_KEY, 11 * SECOND]]);
  const [usual, strict] = [await planWith(), await planWith({ late: 'event' })];
  expect([12, 19, 20].map((second) => needsMarker(usual, usual, second * SECOND, marked))).toEqual([
    false,
    false,
    true,
  ]);
  expect([11, 12].map((second) => needsMarker(strict, strict, second * SECOND, marked))).toEqual([false, true]);
});

const through = (id, ...presences) =>
  splitHighWater(
    id,
    presences.reduce((report, presence) => reportPresence(report, presence), {}),
  );

test('a split with input waiting holds the watermark, before its first event and when it had been idle', async () => {
  const plan = await planWith({ idle_timeout: '1m' });
  expect(secondOf(plan, [pushed('a', 25), through('b', 'waiting')])).toBeNaN();
  expect(secondOf(plan, [pushed('a', 25), through('b', 'waiting', 'present')])).toBe(20);
  expect(secondOf(plan, [pushed('a', 25), pushed('b', 16), through('b', 'waiting')], 900_000)).toBe(11);
});

test('a split that is gone holds nothing until it comes back', async () => {
  const plan = await planWith({ advance_when_idle: true });
  expect(secondOf(plan, [pushed('a', 25), pulled(16), through('files', 'gone')])).toBe(20);
  expect(secondOf(plan, [pushed('a', 25), pulled(16), through('files', 'gone', 'present')])).toBe(11);
  expect(secondOf(plan, [pulled(16), through('files', 'gone')], 900_000)).toBe(895);
});
