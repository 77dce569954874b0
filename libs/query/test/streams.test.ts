import { jsonLines } from '@tidemark/formats';
import { loadPlan } from '@tidemark/loader';
import { stateDirectoryOf } from '@tidemark/run';
import { EmbeddedStore } from '@tidemark/store';
import { at, fromLines } from '@tidemark/testing';
import { expect, test } from 'vitest';
import { Job } from '../../run/test/job.ts';
import { queryOutputs } from '../src/index.ts';

const describeStream = (name, keys) => ({
  source: { type: 'files', path: `input/${name}` },
  schema: { who: 'string', t: 'timestamp' },
  time: { column: 't' },
  ...keys,
});

async function ask(job, sql) {
  const plan = await loadPlan(job.path('pipeline.yaml'), {});
  const location = stateDirectoryOf(plan.pipeline);
  const reader = { location, open: () => EmbeddedStore.inspect(location), isLive: async () => false, isSnapshot: true };
  let text = '';
  await queryOutputs(plan, reader, sql, { allowPartial: false, warn() {} }, async (columns, frames) => {
    for await (const frame of frames) text += [...jsonLines(columns, frame)].join('');
  });
  return fromLines(text);
}

test('archives and blocklists are tables, letters name their stream, and steps are not tables', async () => {
  const job = new Job({
    streams: {
      events: describeStream('events', { archive: 'kept' }),
      clicks: describeStream('clicks', { archive: true, blocklist: { key: 'who', window: '1d', limit: 1 } }),
      pings: describeStream('pings'),
    },
    queries: { named: { step: true, sql: 'SELECT who FROM clicks' }, loud: 'SELECT upper(who) AS who FROM named' },
  });
  const makeEvents = (...names) => names.map((who) => ({ who, t: at(1) }));
  job.addTo('events', [...makeEvents('e'), { t: 'never' }]).addTo('clicks', makeEvents('bot', 'bot', 'c'));
  await job.addTo('pings', [{ t: 'never' }]).run('drain');

  expect(await ask(job, 'SELECT who FROM events')).toEqual([{ who: 'e' }]);
  expect(await ask(job, 'SELECT who FROM clicks ORDER BY 1')).toEqual([{ who: 'bot' }, { who: 'c' }]);
  for (const name of ['_blocklist.clicks', '"_blocklist.clicks"'])
    expect(await ask(job, `SELECT who FROM ${name}`)).toEqual([{ who: 'bot' }]);
  expect(await ask(job, 'SELECT stream FROM dead_letters ORDER BY 1')).toEqual([
    { stream: 'events' },
    { stream: 'pings' },
  ]);
  await expect(ask(job, 'FROM named')).rejects.toThrow('"named" is a step');
  await expect(ask(job, 'FROM pings')).rejects.toThrow('Stream "pings" has no archive');
});
