// Live rows as lists, whole and divided among partitions, and windows that workers have finished and no sealer has seen.

import { type Release, STATE, toLines, until } from '../release.ts';
import { redisFor } from '../servers.ts';

const PIPELINE = {
  name: 'frozen',
  source: { type: 'files', path: 'input' },
  schema: { user: 'string', page: 'string', ts: 'timestamp' },
  time: { column: 'ts' },
  partition_by: 'user',
  partitions: 2,
  checkpoints: { path: 'checkpoints', interval: '1h', keep: 1 },
  queries: {
    by_user: { sql: 'SELECT user, count(*) AS events FROM events GROUP BY user' },
    by_page: { sql: 'SELECT page, count(*) AS events FROM events GROUP BY page' },
    visits: {
      sql: `SELECT window_start, user, approx_count_distinct(page) AS pages
        FROM tumble(events, INTERVAL 1 MINUTE) GROUP BY ALL`,
    },
  },
};

export async function freezeSharedSealing(release: Release): Promise<void> {
  const redis = await redisFor(release);
  const flags = ['pipeline.yaml', '--redis', redis.url, ...STATE];
  const addMinute = (minute: number): Promise<void> => {
    const ts = `2025-08-27T12:0${minute}:00Z`;
    const events = Array.from({ length: 20 + minute }, (_, at) => ({ user: `u${at % 8}`, page: `/${at % 3}`, ts }));
    return release.write(`input/${minute}.jsonl`, toLines(events));
  };
  await release.write('pipeline.yaml', PIPELINE);
  for (const minute of [0, 1]) {
    await addMinute(minute);
    await release.run('run', ...flags, '--once');
  }
  const services = [await release.start('gateway', ...flags), await release.start('worker', ...flags)];
  await addMinute(2);
  await until('both partitions have finished a window', async () => {
    return ((await redis.call('KEYS', '*:finished:*')) as string[]).length === 2;
  });
  for (const service of services) await service.stop();
  await redis.freeze();
}
