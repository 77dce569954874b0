// Positions in the sources that can be read again. Each has given 1, 2, 4 and 8, so a sum shows what counted.

import { appendFile, rename } from 'node:fs/promises';
import { startKafka } from '@tidemark/servers';
import { type Release, STATE, toLines } from '../release.ts';
import { redisFor } from '../servers.ts';

function define(release: Release, source: object): Promise<void> {
  const queries = { total: { sql: 'SELECT count(*) AS events, sum(n) AS total FROM events' } };
  return release.write('pipeline.yaml', { name: 'frozen', source, schema: { n: 'long' }, queries });
}

const runOnce = (release: Release): Promise<string> => release.run('run', 'pipeline.yaml', '--once', ...STATE);

export async function freezeTail(release: Release): Promise<void> {
  await define(release, { type: 'tail', path: 'logs/app.log', format: 'jsonl' });
  await release.write('logs/app.log', toLines([{ n: 1 }]));
  await runOnce(release);
  await appendFile(release.path('logs/app.log'), toLines([{ n: 2 }]));
  await rename(release.path('logs/app.log'), release.path('logs/app.log.1'));
  await release.write('logs/app.log', toLines([{ n: 4 }, { n: 8 }]));
  await runOnce(release);
}

export async function freezeRedisStream(release: Release): Promise<void> {
  const redis = await redisFor(release);
  await define(release, { type: 'redis', url: '${REDIS_URL}', topic: 'numbers' });
  for (const n of [1, 2, 4, 8]) await redis.call('XADD', 'numbers', `${n}-0`, 'n', n);
  await runOnce(release);
  await redis.freeze();
}

export async function freezeKafka(release: Release): Promise<void> {
  const kafka = release.own(await startKafka());
  release.environment.KAFKA_BROKERS = kafka.brokers;
  await define(release, { type: 'kafka', brokers: '${KAFKA_BROKERS}', topic: 'numbers' });
  await kafka.createTopic('numbers', 2);
  await kafka.produce('numbers', [{ n: 1 }, { n: 2 }, { n: 4 }], { partition: 0 });
  await kafka.produce('numbers', [{ n: 8 }], { partition: 1 });
  await runOnce(release);
}
