// A cluster whose services stopped one by one, so that work waits at every hop, and a checkpoint from well before.

import { type Release, type Service, STATE, until } from '../release.ts';
import { postgresFor, redisFor } from '../servers.ts';
import { Feed } from './feed.ts';
import { FULL_PIPELINE } from './full-pipeline.ts';

interface Status {
  totals: { events: number };
  partitions: { lag_entries: number }[];
  sinks: { query: string | null; backlog_bytes: number }[];
}

export async function freezeRedis(release: Release): Promise<void> {
  const [redis, postgres] = [await redisFor(release), await postgresFor(release)];
  const flags = ['pipeline.yaml', '--redis', redis.url, ...STATE];
  const start = (role: string): Promise<Service> => release.start(role, ...flags);
  const feed = new Feed(release);
  await release.write('pipeline.yaml', FULL_PIPELINE);
  for (let file = 0; file < 3; file++) {
    await feed.addFile();
    await release.run('run', ...flags, '--once');
  }

  const [gateway, admin, sealer] = [await start('gateway'), await start('admin'), await start('sealer')];
  const untilStatus = (what: string, holds: (status: Status) => boolean): Promise<void> =>
    until(what, async () => holds(await admin.request<Status>('')));
  const untilCommitted = (): Promise<void> =>
    untilStatus(
      'all is committed',
      ({ totals, partitions }) => totals.events === feed.eventCount && partitions.every((one) => one.lag_entries === 0),
    );
  const untilWaiting = (...queries: string[]): Promise<void> =>
    untilStatus('results wait', ({ sinks }) =>
      queries.every((name) => sinks.some(({ query, backlog_bytes }) => query === name && backlog_bytes > 0)),
    );

  // The checkpoint holds undelivered results, and a request that no worker has seen.
  let worker = await start('worker');
  await admin.request('/blocklist', { keys: ['zed'] });
  await feed.addFile();
  await untilCommitted();
  await feed.post(gateway);
  await untilCommitted();
  await untilWaiting('sliding', 'plain');
  await worker.stop();
  await feed.post(gateway);
  await admin.request('/checkpoints', {});

  // The sinks get ahead of it.
  worker = await start('worker');
  await untilCommitted();
  await feed.addFile();
  await untilCommitted();
  const sink = await start('sink');
  await untilStatus('all is delivered', ({ sinks }) => sinks.every(({ backlog_bytes }) => backlog_bytes === 0));
  await sink.stop();

  await feed.addFile();
  await untilCommitted();
  await untilWaiting('sliding', 'plain', 'totals');
  await sealer.stop();

  await feed.addFile();
  await untilCommitted();
  await worker.stop();

  await feed.addFile();
  await untilStatus('the last file is in the log', ({ partitions }) => partitions.every((one) => one.lag_entries > 0));
  await gateway.stop();
  await admin.stop();

  await feed.freeze();
  await redis.freeze();
  await postgres.freeze();
}
