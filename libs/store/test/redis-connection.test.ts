import { execFileSync } from 'node:child_process';
import { vectorOf } from '@tidemark/formats';
import { freePort, Project, startRedis } from '@tidemark/testing';
import { expect, onTestFinished, test } from 'vitest';
import { StateLostError, UnavailableError } from '../src/index.ts';
import { parseRedisAddress, RedisConnection, RedisStore } from '../src/redis/index.ts';

const NAME = { namespace: 'n', pipeline: 'p' };
const PASSWORD = 'p@ss/w:rd';

async function redis(...args) {
  const server = await startRedis(...args);
  onTestFinished(() => server.stop());
  return server;
}

async function open(url) {
  const connection = await RedisConnection.open(parseRedisAddress(url));
  onTestFinished(() => connection.close());
  return connection;
}

const storeAt = async (url, options = {}) =>
  RedisStore.create(await open(url), NAME, { partitionCount: 2, partitionBy: '' }, options);

function push(store, token) {
  const entry = {
    type: 'events',
    events: { rowCount: 1, vectors: [vectorOf('bytes', ['x'])] },
    columns: [],
    origin: 'http',
    linesBefore: 0,
    rejected: [],
  };
  return store.append(
    [{ partition: 0, entry, guard: { type: 'tokens', spans: [{ token, lines: [1, 2], ttlMs: 60_000 }] } }],
    {},
  );
}

test('a password is used, and is in no message', async () => {
  const { port } = await redis(['--requirepass', PASSWORD]);
  const store = await storeAt(`redis://:${encodeURIComponent(PASSWORD)}@127.0.0.1:${port}/3`);
  expect(await store.logs()).toHaveLength(2);
  const error = await open(`redis://:wrong-secret@127.0.0.1:${port}`).catch((thrown) => thrown);
  expect(error.message).toMatch(/^cannot reach Redis at 127.0.0.1:\d+: WRONGPASS/);
  expect(() => parseRedisAddress('http://:wrong-secret@host')).toThrow(
    /^the Redis URL is not valid.\nWrite redis:\/\/user:password@/,
  );
  expect(JSON.stringify(error, Object.getOwnPropertyNames(error))).not.toContain('wrong-secret');
});

test("TLS checks the server's certificate", async () => {
  const project = new Project();
  const [cert, key] = ['cert.pem', 'key.pem'].map((name) => project.path(name));
  const subject = ['-subj', '/CN=test', '-addext', 'subjectAltName=IP:127.0.0.1'];
  execFileSync(
    'openssl',
    ['req', '-x509', '-newkey', 'rsa:2048', '-nodes', '-days', '2', '-keyout', key, '-out', cert, ...subject],
    { stdio: 'pipe' },
  );
  const port = await freePort();
  await redis(['--tls-port', String(port), '--tls-cert-file', cert, '--tls-key-file', key, '--tls-auth-clients', 'no']);
  expect(await (await storeAt(`rediss://127.0.0.1:${port}?ca=${cert}`)).logs()).toHaveLength(2);
  await expect(open(`rediss://127.0.0.1:${port}`)).rejects.toThrow(/self.signed certificate/);
});

test('with replica acknowledgement, pushed events survive a failover that Sentinel announces', async () => {
  const master = await redis();
  const sentinel = await redis(
    [],
    `sentinel monitor main 127.0.0.1 ${master.port} 1\nsentinel down-after-milliseconds main 1000\nsentinel failover-timeout main 3000\n`,
  );
  const store = await storeAt(`redis+sentinel://127.0.0.1:${sentinel.port}/main`, { replicaCount: 1 });
  await expect(push(store, 'a')).rejects.toThrow('only 0 of 1 Redis replicas');

  await redis(['--replicaof', '127.0.0.1', String(master.port)]);
  await expect.poll(() => push(store, 'a').then(() => true)).toBe(true);
  await sentinel.call('SENTINEL', 'RESET', 'main');
  await expect
    .poll(async () => String(await sentinel.call('SENTINEL', 'REPLICAS', 'main')))
    .toContain('master-link-status,ok');
  await master.process.end('SIGKILL');
  await expect.poll(async () => (await store.logs())[0].end).toBe(1);
});

test('a server that could evict is refused, and one without AOF is warned of', async () => {
  await expect((await open((await redis(['--maxmemory-policy', 'allkeys-lru'])).url)).checkServers()).rejects.toThrow(
    'noeviction',
  );
  expect(await (await open((await redis()).url)).checkServers()).toEqual([expect.stringContaining('appendonly off')]);
});

test('a full Redis refuses events whole but lets work go on, and an emptied one is noticed', async () => {
  const server = await redis();
  const store = await storeAt(server.url);
  await server.call('CONFIG', 'SET', 'maxmemory', '1');
  await expect(push(store, 'a')).rejects.toThrow(UnavailableError);
  expect(await store.acquire('sealer', 'a', 1000)).toBeDefined();
  await server.call('CONFIG', 'SET', 'maxmemory', '0');
  await push(store, 'a');
  expect((await store.logs())[0].end).toBe(1);

  await server.call('FLUSHALL');
  for (const attempt of [store.progress(), store.metadata(), push(store, 'b')].map((call) =>
    call.catch((error) => error),
  ))
    expect(await attempt).toBeInstanceOf(StateLostError);
  expect(await server.call('DBSIZE')).toBe(0);
});

test('a process waits for as many replicas as a gateway has asked for, before it counts on a write', async () => {
  const { url } = await redis();
  const [gateway, other] = [await storeAt(url, { replicaCount: 1 }), await storeAt(url)];
  await push(other, 'a');
  await gateway.record({ highWater: gateway.replicaWish() });
  await other.record({});
  await expect(push(other, 'b')).rejects.toThrow('only 0 of 1 Redis replicas');
});

test('a hash that is read outside a script has its fields', async () => {
  const connection = await open((await redis()).url);
  await connection.command('hset', ['hash', 'a', '1', 'b', '2']);
  expect((await connection.command('hgetall', ['hash'])).map(String).sort()).toEqual(['1', '2', 'a', 'b']);
});
