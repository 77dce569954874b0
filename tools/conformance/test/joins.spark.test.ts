// Joins of two streams, and windows over a join or over another window.

import { at, comparable, fromLines } from '@tidemark/testing';
import { beforeAll, describe, expect, test } from 'vitest';
import { expectSameEmissions } from './comparison.ts';
import { mapValues, onSpark, onTidemark, runCommand, STORES } from './engines.ts';
import { isoOf, microsOf, SECOND, STREAMS } from './random-stream.ts';

const schema = { id: 'string', user: 'string', ts: 'timestamp' };
const CONDITION = 'o.user = v.user AND o.ts BETWEEN v.ts - INTERVAL 1 SECOND AND v.ts + INTERVAL 3 SECOND';

function describeJoin(kind, delay) {
  const side = (name) => `${name}.withWatermark("ts", "${delay} seconds").alias("${name[0]}")`;
  return {
    sql: `SELECT v.id, v.ts, o.id AS order_id FROM views v ${kind} JOIN orders o ON ${CONDITION}`,
    pyspark: `${side('views')}.join(${side('orders')}, expr("${CONDITION}"), "${kind}")
      .select("v.id", "v.ts", col("o.id").alias("order_id"))`,
  };
}

function describeJoins({ delay, size }) {
  const outer = describeJoin('left', delay);
  const counts = ['count(*) AS n', 'count(order_id) AS bought'];
  const conversion = {
    sql: `SELECT window_start, ${counts} FROM tumble(attributed, INTERVAL ${size} SECOND) GROUP BY ALL`,
    pyspark: `${outer.pyspark}.groupBy(window("ts", "${size} seconds")).agg(${counts.map((sql) => `expr("${sql}")`)})
      .selectExpr("window.start AS window_start", "n", "bought")`,
  };
  return { matched: describeJoin('inner', delay), attributed: outer, conversion };
}

function describeChain({ delay, slide }) {
  return {
    sql: `WITH counts AS (SELECT window_start, user, count(*) AS n FROM tumble(events, INTERVAL ${slide} SECOND) GROUP BY ALL)
      SELECT window_start, max(n) AS peak, sum(n) AS n FROM tumble(counts, INTERVAL 5 SECOND) GROUP BY ALL`,
    pyspark: `events.withWatermark("ts", "${delay} seconds").groupBy(window("ts", "${slide} seconds"), "user").count()
      .groupBy(window("window", "5 seconds")).agg(max("count").alias("peak"), sum("count").alias("n"))
      .selectExpr("window.start AS window_start", "peak", "n")`,
  };
}

/** Both streams get each batch's latest time, so that they have one watermark, as in Spark. A last batch ends every wait. */
function dealToStreams(batches) {
  const findLatest = (events) => Math.max(...events.map(({ ts }) => microsOf(ts)));
  const share = (events, latestMicros, side, batch) =>
    [...events.filter((_, row) => row % 2 === side), { user: `latest${side}`, ts: isoOf(latestMicros) }].map(
      ({ user, ts }, row) => ({ id: `${batch}.${row}`, user, ts }),
    );
  return [...batches, []].map((events, batch) => {
    const latestMicros = events.length > 0 ? findLatest(events) : findLatest(batches.flat()) + 100 * SECOND;
    return { views: share(events, latestMicros, 0, batch), orders: share(events, latestMicros, 1, batch) };
  });
}

/** Spark's rows have integers as strings. */
const readTable = (text) => comparable(fromLines(text.replace(/":(\d+)/g, '":"$1"')));
const joinSteps = (emitted) => mapValues(emitted, (steps) => comparable(steps.flat()));

describe.each(STREAMS)('the stream of seed $seed', ({ shape, batches, watermarks }) => {
  const time = { column: 'ts', watermark: `${shape.delay}s` };
  const joins = { schema, jobs: describeJoins(shape), batches: dealToStreams(batches), settings: { time } };
  const chain = {
    schema,
    jobs: { peaks: describeChain(shape) },
    batches: batches.map((events) => events.map(({ id, user, ts }) => ({ id, user, ts }))),
    settings: { time },
  };
  let joined;
  let chained;

  beforeAll(async () => {
    [joined, chained] = await Promise.all([onSpark(joins).then(joinSteps), onSpark(chain)]);
  });

  test.each(STORES)('dealt to two streams, gives the same joins on the %s store', async (store) => {
    expect(mapValues(await runCommand(joins, store), readTable)).toEqual(joined);
  });

  test('has matches, views without one, and late events on both sides', async ({ annotate }) => {
    expect(joined.matched.length).toBeGreaterThan(0);
    expect(joined.attributed.length).toBeGreaterThan(joined.matched.length);
    for (const stream of ['views', 'orders']) {
      const margins = watermarks.flatMap((watermark, batch) =>
        joins.batches[batch][stream].map(({ ts }) => Math.sign(microsOf(ts) - watermark)),
      );
      expect(new Set(margins), stream).toEqual(new Set([-1, 0, 1]));
    }
    await annotate(`${Object.values(joined).flat().length} rows`);
  });

  test("tells Spark's joins from those with a watermark that is a millisecond behind", async () => {
    const settings = { time: { ...time, watermark: `${shape.delay * 1000 + 1}ms` } };
    const tables = mapValues(await runCommand({ ...joins, settings }), readTable);
    for (const job of ['attributed', 'conversion']) expect(tables[job], job).not.toEqual(joined[job]);
  });

  test('gives the same rows after each batch, for a window over a window', async () => {
    expectSameEmissions({ spark: chained, tidemark: await onTidemark(chain) });
  });

  test('gives the same window over a window on Redis', async () => {
    expect(mapValues(await runCommand(chain, 'Redis'), readTable)).toEqual(joinSteps(chained));
  });
});

const events = (...times) => times.map((seconds) => ({ id: String(seconds), user: 'a', ts: at(seconds) }));
const settings = { time: { column: 'ts', watermark: '5s' } };

test("an order with a NULL key moves only our watermark, and so ends a view's wait", async () => {
  const batches = [{ views: events(1, 30), orders: [{ user: null, ts: at(30) }] }];
  const scenario = { schema, jobs: { attributed: describeJoin('left', 5) }, batches, settings };
  expect((await onSpark(scenario)).attributed).toEqual([[]]);
  expect(fromLines((await runCommand(scenario)).attributed)).toEqual([{ id: '1', ts: at(1), order_id: null }]);
});

test('Spark emits a match at once, and judges lateness by the slower stream', async () => {
  const pair = (seconds) => ({ id: String(seconds), ts: at(seconds), order_id: String(seconds) });
  const batches = [
    { views: events(1, 30), orders: events(1) },
    { views: events(10, 60), orders: events(10, 90) },
  ];
  const scenario = { schema, jobs: { matched: describeJoin('inner', 5) }, batches, settings };
  expect((await onSpark(scenario)).matched).toEqual([[pair(1)], [pair(10)]]);
  expect((await runCommand({ ...scenario, batches: batches.slice(0, 1) })).matched).toBe('');
  expect(fromLines((await runCommand(scenario)).matched)).toEqual([pair(1)]);
});
