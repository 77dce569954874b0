import { loadPlan } from '@tidemark/loader';
import { EmbeddedStore } from '@tidemark/store';
import { at } from '@tidemark/testing';
import { expect, test } from 'vitest';
import { Job } from './job.ts';

const DEDUPE = { key: 'id', within: '10s', clock: 'event' };
const KEYS = {
  schema: { id: 'long', ts: 'timestamp' },
  time: { column: 'ts' },
  dedupe: DEDUPE,
  queries: {
    kept: 'SELECT ts FROM events WHERE id = 1',
    hourly: 'SELECT count(*) AS n FROM tumble(events, INTERVAL 1 HOUR) GROUP BY window_start',
  },
};
const sent = (...seconds) => seconds.map((second) => ({ id: 1, ts: at(second) }));

// From 23 on, they come far behind the watermark, while their window is open.
const EVENTS = sent(15, 24.999, 25, 1000, 1009, 23, 5.001, 5, 991, 500);
const KEPT = sent(15, 25, 1000, 5, 500).map(({ ts }) => ({ ts }));

test.each([
  ['one batch', [[EVENTS]]],
  ['a batch for each, and restarts', [EVENTS.slice(0, 4), EVENTS.slice(4)].map((run) => run.map((event) => [event]))],
])('keeps the same events in %s', async (_, runs) => {
  const job = new Job(KEYS);
  for (const batches of runs) await job.add(...batches).run();
  expect(await job.tables('drain')).toMatchObject({ kept: KEPT, hourly: [{ n: 5 }], summary: { duplicates: 5 } });
});

test('forgets events whose windows are sealed', async () => {
  const job = new Job(KEYS);
  const hour = (index) => Array.from({ length: 3000 }, (_, id) => ({ id, ts: at(index * 3600) }));
  for (let index = 0; index < 8; index++) await job.add(hour(index)).run();
  const changelogs = await (await EmbeddedStore.inspect(job.path('.tidemark/job'))).changelogs(0);
  const sizeBytes = [...changelogs.values()].flat().reduce((size, record) => size + record.length, 0);
  const bytesOfAnHour = 3000 * 3 * 9;
  expect(sizeBytes).toBeLessThan(5 * bytesOfAnHour);
});

test.each([{ within: '20s' }, { clock: 'watermark' }])('its state does not fit after the change %j', async (change) => {
  const job = new Job(KEYS);
  await job.add(sent(0)).run();
  job.define({ dedupe: { ...DEDUPE, ...change } });
  await expect(job.run()).rejects.toThrow('--reset _dedupe');
});

test.each([
  ['which a Bloom filter does not hold', { method: 'bloom' }],
  ['there is no `within`', { within: undefined }],
])('refuses: %s', async (message, keys) => {
  const job = new Job({ ...KEYS, dedupe: { ...DEDUPE, ...keys } });
  await expect(loadPlan(job.path('pipeline.yaml'), {})).rejects.toThrow(message);
});
