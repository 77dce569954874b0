import { comparable, fromLines } from '@tidemark/testing';
import { beforeAll, describe, expect, test } from 'vitest';
import { differingJobs, expectSameEmissions } from './comparison.ts';
import { onSpark, onTidemark, runCommand, STORES } from './engines.ts';
import { microsOf, SCHEMA, SECOND, STREAMS } from './random-stream.ts';
import { windowJobs } from './window-jobs.ts';

describe.each(STREAMS)('the stream of seed $seed', ({ shape, batches, watermarks }) => {
  const jobs = windowJobs(shape);
  const time = { column: 'ts', watermark: `${shape.delay}s` };
  const scenario = { schema: SCHEMA, jobs, batches, settings: { time } };
  let spark;

  beforeAll(async () => {
    spark = await onSpark(scenario);
  });

  test('gives the same rows after each batch, for each window and mode', async ({ annotate }) => {
    const rows = expectSameEmissions({ spark, tidemark: await onTidemark(scenario) });
    await annotate(`${batches.length} batches, ${batches.flat().length} events, ${rows} rows`);
  });

  test.each(STORES)('gives the same windows when the command reads it from files, on the %s store', async (store) => {
    const tables = await runCommand(scenario, store);
    for (const [name, { mode }] of Object.entries(jobs)) {
      const emitted = mode === 'complete' ? spark[name].at(-1) : spark[name].flat();
      const latest = new Map(emitted.map((row) => [JSON.stringify([row.window_start, row.page, row.user]), row]));
      // Spark's rows have integers and decimals as strings.
      const text = tables[name].replace(/("(?:events|xs|n|price|gains|ids)":)([-\d.]+)/g, '$1"$2"');
      expect(comparable(fromLines(text)), name).toEqual(comparable([...latest.values()]));
    }
  });

  test('has events on each edge', () => {
    const [size, slide, gap] = [shape.size, shape.slide, shape.gap].map((seconds) => seconds * SECOND);
    const events = batches.flatMap((batch, index) =>
      batch.map(({ ts, user }) => ({ user, micros: microsOf(ts), watermark: watermarks[index] })),
    );
    const windowEnd = (micros) => micros - (micros % size) + size;
    const timesOf = (user) => events.filter((other) => other.user === user).map(({ micros }) => micros);
    const nextOf = ({ user, micros }) => Math.min(...timesOf(user).filter((other) => other > micros));
    const edges = {
      'at the watermark': ({ micros, watermark }) => micros === watermark,
      'in the first microsecond of a window': ({ micros }) => micros % size === 0,
      'in the last microsecond of a window': ({ micros }) => micros % size === size - 1,
      'behind the watermark in an open window': ({ micros, watermark }) =>
        micros < watermark && windowEnd(micros) > watermark,
      'in a window that ends at the watermark': ({ micros, watermark }) => windowEnd(micros) === watermark,
      'in a sliding window that ends at the watermark': ({ micros, watermark }) =>
        (watermark - size) % slide === 0 && watermark - size <= micros && micros < watermark,
      'in a session that ends at the watermark': ({ micros, watermark }) => micros + gap === watermark,
      'in a session that just touches the next': (event) => nextOf(event) === event.micros + gap,
      'with a NULL key': ({ user }) => user === null,
    };
    expect(Object.keys(edges).filter((name) => !events.some(edges[name]))).toEqual([]);
  });

  test('has an event that joins two sessions of an earlier batch', () => {
    const steps = spark.session_complete;
    const isWithin = (whole, part) =>
      whole.user === part.user &&
      microsOf(whole.window_start) <= microsOf(part.window_start) &&
      microsOf(part.window_end) <= microsOf(whole.window_end);
    const merged = steps
      .slice(1)
      .flatMap((rows, before) =>
        rows.filter((whole) => steps[before].filter((part) => isWithin(whole, part)).length > 1),
      );
    expect(merged.length).toBeGreaterThan(0);
  });

  test.each([
    ['another late rule', { late: 'event' }],
    ['a watermark that is a millisecond behind', { watermark: `${shape.delay * 1000 + 1}ms` }],
  ])('tells Spark from Tidemark with %s', async (_, wrong) => {
    const sealing = Object.fromEntries(Object.entries(jobs).filter(([, { mode }]) => mode !== 'complete'));
    const tidemark = await onTidemark({ ...scenario, jobs: sealing, settings: { time: { ...time, ...wrong } } });
    expect(differingJobs({ spark, tidemark })).toEqual(Object.keys(sealing));
  });
});
