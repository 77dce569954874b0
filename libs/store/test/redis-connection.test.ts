import { parseRedisAddress } from '@tidemark/redis';
import { startRedis } from '@tidemark/servers';
import { expect, onTestFinished, test } from 'vitest';
import { RedisConnection } from '../src/redis/redis-connection.ts';
import { textMapOf } from '../src/redis/slots.ts';

test('a hash that is read outside a script has its fields', async () => {
  const redis = await startRedis();
  onTestFinished(() => redis.stop());
  const connection = await RedisConnection.open(parseRedisAddress(redis.url));
  onTestFinished(() => connection.close());
  await connection.command('hset', ['hash', 'a', '1', 'b', '2']);
  expect(Object.fromEntries(textMapOf(await connection.command('hgetall', ['hash'])))).toEqual({ a: '1', b: '2' });
});
