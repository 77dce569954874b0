// A sink that has taken more requests than its mark holds, all of them after the only checkpoint.

import { type Release, STATE } from '../release.ts';
import { redisFor } from '../servers.ts';

const REQUEST_COUNT = 150;
/** A request reaches most partitions, and each is an entry of the ledger. */
const EVENTS_PER_REQUEST = 8;

export async function freezeRequests(release: Release): Promise<void> {
  const redis = await redisFor(release);
  const flags = ['pipeline.yaml', '--redis', redis.url, ...STATE];
  await release.write('pipeline.yaml', {
    name: 'frozen',
    source: { type: 'http' },
    schema: { n: 'long' },
    partition_by: 'n',
    checkpoints: { interval: '0' },
    queries: { plain: { sql: 'FROM events', sinks: [{ type: 'jsonl', path: 'output/plain.jsonl' }] } },
  });
  await release.run('run', ...flags, '--once');
  await release.run('checkpoint', 'take', ...flags);
  const gateway = await release.start('gateway', ...flags);
  const requests = Array.from({ length: REQUEST_COUNT }, (_, request) =>
    Array.from({ length: EVENTS_PER_REQUEST }, (_, event) => ({ n: request * EVENTS_PER_REQUEST + event })),
  );
  for (const [key, events] of requests.entries())
    await gateway.request('/events', events, { 'idempotency-key': String(key) });
  await gateway.stop();
  await release.run('run', ...flags, '--once');
  await release.write('requests.json', JSON.stringify(requests));
}
