import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { Redis } from 'ioredis';
import { freePort, ServerProcess } from './process.ts';

const SLOT_COUNT = 16_384;
const SETTLE_ATTEMPTS = 300;

export interface RedisServer {
  port: number;
  url: string;
  process: ServerProcess;
  /** One command, on a connection of its own. */
  call(command: string, ...args: (string | number)[]): Promise<unknown>;
  stop(): Promise<void>;
}

/** Starts a Redis, or with `sentinelConfig` a sentinel, on a free port and in a folder of its own. */
export async function startRedis(extraArgs: readonly string[] = [], sentinelConfig?: string): Promise<RedisServer> {
  const directory = mkdtempSync(join(tmpdir(), 'tidemark-redis-'));
  const port = await freePort();
  const configPath = join(directory, 'redis.conf');
  writeFileSync(configPath, sentinelConfig ?? 'save ""\nrepl-diskless-sync-delay 0\n');
  const args = [
    configPath,
    ...(sentinelConfig ? ['--sentinel'] : []),
    '--port',
    String(port),
    '--bind',
    '127.0.0.1',
    '--dir',
    directory,
    ...extraArgs,
  ];
  const server = new ServerProcess('redis-server', args, sentinelConfig ? /\+monitor/ : /Ready to accept/);
  await server.start();
  const password = extraArgs.includes('--requirepass') ? extraArgs[extraArgs.indexOf('--requirepass') + 1] : undefined;
  return {
    port,
    url: `redis://127.0.0.1:${port}`,
    process: server,
    call: (command, ...commandArgs) => {
      const client = new Redis({
        host: '127.0.0.1',
        port,
        password,
        protocol: 2,
        retryStrategy: () => null,
        enableReadyCheck: false,
      });
      client.on('error', () => {});
      return client.call(command, commandArgs).finally(() => client.disconnect());
    },
    stop: () => server.end('SIGKILL').then(() => rmSync(directory, { recursive: true, force: true })),
  };
}

/** Three masters. Its `url` is that of one node, from which a client finds the others. */
export async function startRedisCluster(): Promise<{ url: string; nodes: RedisServer[]; stop(): Promise<void> }> {
  const busPorts = [await freePort(), await freePort(), await freePort()];
  const nodes: RedisServer[] = [];
  for (const busPort of busPorts)
    nodes.push(await startRedis(['--cluster-enabled', 'yes', '--cluster-port', String(busPort)]));
  const firstSlotOf = (index: number): number => Math.floor((index * SLOT_COUNT) / nodes.length);
  for (const [index, node] of nodes.entries()) {
    await node.call('CLUSTER', 'ADDSLOTSRANGE', firstSlotOf(index), firstSlotOf(index + 1) - 1);
    for (let other = 0; other < index; other++)
      await node.call('CLUSTER', 'MEET', '127.0.0.1', nodes[other].port, busPorts[other]);
  }
  const stop = async (): Promise<void> => void (await Promise.all(nodes.map((node) => node.stop())));
  for (let attempt = 0; attempt < SETTLE_ATTEMPTS; attempt++) {
    const states = await Promise.all(nodes.map((node) => node.call('CLUSTER', 'INFO')));
    if (states.every((state) => String(state).includes('cluster_state:ok'))) return { url: nodes[0].url, nodes, stop };
    await sleep(100);
  }
  await stop();
  throw new Error('the Redis Cluster did not form.');
}
