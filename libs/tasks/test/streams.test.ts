import { loadPlan } from '@tidemark/loader';
import { stateDirectoryOf } from '@tidemark/run';
import { EmbeddedStore } from '@tidemark/store';
import { at } from '@tidemark/testing';
import { expect, test } from 'vitest';
import { Job } from '../../run/test/job.ts';
import { computeResults } from '../src/compute.ts';

test('a task reads each archived stream and each blocklist', async () => {
  const describeStream = (name) => ({
    source: { type: 'files', path: `input/${name}` },
    schema: { who: 'string', t: 'timestamp' },
    time: { column: 't' },
    archive: true,
  });
  const results = { humans: 'SELECT who FROM orders JOIN views USING (who) ANTI JOIN _blocklist.views USING (who)' };
  const job = new Job({
    streams: {
      views: { ...describeStream('views'), blocklist: { key: 'who', window: '1d', limit: 1 } },
      orders: describeStream('orders'),
    },
    queries: { all: 'SELECT who FROM orders' },
    tasks: { url: 'postgres://never.invalid/tasks', kinds: { report: { results } } },
  });
  const makeEvents = (...names) => names.map((who) => ({ who, t: at(1) }));
  await job
    .addTo('views', makeEvents('bot', 'bot', 'ann'))
    .addTo('orders', makeEvents('bot', 'ann', 'bo'))
    .run();
  const plan = await loadPlan(job.path('pipeline.yaml'), {});
  const location = stateDirectoryOf(plan.pipeline);
  const reader = { location, open: () => EmbeddedStore.inspect(location), isLive: async () => false, isSnapshot: true };
  const json = await computeResults(plan, reader, { kind: 'report', parametersJson: '{}' });
  expect(JSON.parse(json).humans.rows).toEqual([{ who: 'ann' }]);
});
