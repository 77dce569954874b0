// A data directory as a kill left it, with its sinks and its task table.

import { readdir } from 'node:fs/promises';
import { type Release, STATE } from '../release.ts';
import { postgresFor, redisFor } from '../servers.ts';
import { Feed } from './feed.ts';
import { FULL_PIPELINE } from './full-pipeline.ts';

const FILE_COUNT = 4;

/** Task 1 has succeeded, 2 is cancelled, and 3 is queued. */
async function submitTasks(release: Release): Promise<void> {
  const submit = (who: string, ...flags: string[]): Promise<string> =>
    release.run('task', 'submit', 'pipeline.yaml', 'count_user', JSON.stringify({ who }), ...flags);
  await submit('eve', '--wait', ...STATE);
  await submit('bob');
  await release.run('task', 'cancel', 'pipeline.yaml', '2');
  await submit('sam');
}

export async function freezeEmbedded(release: Release): Promise<void> {
  const servers = [await redisFor(release), await postgresFor(release)];
  const feed = new Feed(release);
  await release.write('pipeline.yaml', FULL_PIPELINE);
  for (let file = 0; file < FILE_COUNT; file++) {
    await feed.addFile();
    await release.run('run', 'pipeline.yaml', '--once', ...STATE);
  }

  const run = await release.start('run', 'pipeline.yaml', '--checkpoint-interval', '1h', ...STATE);
  await run.request('/blocklist', { keys: ['zed'] });
  await feed.post(run);
  // Only while it is paused does a checkpoint hold log entries.
  await run.request('/pause', {});
  await feed.post(run);
  await run.request('/checkpoints', {});
  await feed.post(run);
  await run.stop('SIGKILL');
  const names = await readdir(release.path('state/frozen'));
  if (!names.some((name) => name.startsWith('wal-')) || names.some((name) => name.endsWith('.tmp')))
    throw new Error('a checkpoint began before the kill, so there is no write-ahead log. Freeze it again.');

  await submitTasks(release);
  await feed.freeze();
  for (const server of servers) await server.freeze();
}
