import { type RedisServer, startRedis } from '@tidemark/servers';

/** With the append-only file on, as in production. */
export function startDurableRedis(): Promise<RedisServer> {
  return startRedis(['--appendonly', 'yes']);
}

export async function redisFigure(redis: RedisServer, field: string): Promise<number> {
  const found = new RegExp(`^${field}:([\\d.]+)`, 'm').exec(String(await redis.call('INFO')));
  if (!found) throw new Error(`Redis does not report ${field}.`);
  return Number(found[1]);
}
