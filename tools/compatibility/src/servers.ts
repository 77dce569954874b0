// Servers whose content becomes part of a fixture.

import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import { type RedisServer, startPostgres, startRedis } from '@tidemark/servers';
import { postgresPrograms } from '../../setup/find-programs.mjs';
import type { Release } from './release.ts';

/** A dump restores only to the same version or a later one, so it is taken on the oldest that is supported. */
const OLDEST_REDIS = /^redis_version:7\.0\./m;
const DUMP_AS_HEX = "return (redis.call('DUMP', KEYS[1]):gsub('.', function(c) return ('%02x'):format(c:byte()) end))";

/** `freeze` writes `redis.txt`: a line for each key, with its dump in Base64 and then its name. */
export async function redisFor(release: Release): Promise<RedisServer & { freeze(): Promise<void> }> {
  const redis = release.own(await startRedis());
  if (!OLDEST_REDIS.test(String(await redis.call('INFO', 'server')))) throw new Error('freezing needs Redis 7.0.');
  release.environment.REDIS_URL = redis.url;
  const freeze = async (): Promise<void> => {
    let text = '';
    for (const key of ((await redis.call('KEYS', '*')) as string[]).sort()) {
      // A key that expires would be gone before any upgrade.
      if ((await redis.call('PTTL', key)) !== -1) continue;
      const hex = String(await redis.call('EVAL', DUMP_AS_HEX, 1, key));
      text += `${Buffer.from(hex, 'hex').toString('base64')} ${key}\n`;
    }
    await release.write('redis.txt', text);
  };
  return { ...redis, freeze };
}

/** `freeze` writes `postgres.sql`, without the settings and psql commands that tie a dump to one version. */
export async function postgresFor(release: Release): Promise<{ freeze(): Promise<void> }> {
  const { url } = release.own(await startPostgres());
  release.environment.DATABASE_URL = url;
  const freeze = (): Promise<void> => {
    const args = ['--rows-per-insert=1000', '--no-owner', '--no-privileges', url];
    const lines = String(execFileSync(join(postgresPrograms() ?? '', 'pg_dump'), args)).split('\n');
    const kept = lines.filter((line) => !/^($|--|\\|SET |SELECT pg_catalog.set_config)/.test(line));
    return release.write('postgres.sql', `${kept.join('\n')}\n`);
  };
  return { freeze };
}
