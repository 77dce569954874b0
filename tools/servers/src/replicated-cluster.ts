import { setTimeout as sleep } from 'node:timers/promises';
import { freePort } from './process.ts';
import { type RedisServer, startRedis } from './redis.ts';

const SHARD_COUNT = 3;
const SLOT_COUNT = 16_384;
const POLL_MS = 100;
const SETTLE_MS = 120_000;
/** Only a test promotes a replica, so a busy machine cannot start a failover of its own. */
const NODE_ARGS = [
  ['--cluster-enabled', 'yes'],
  ['--cluster-replica-no-failover', 'yes'],
  ['--cluster-node-timeout', '4000'],
  ['--cluster-require-full-coverage', 'no'],
  ['--cluster-allow-reads-when-down', 'yes'],
  ['--cluster-allow-replica-migration', 'no'],
  ['--appendonly', 'yes'],
  ['--appendfsync', 'no'],
].flat();

async function waitFor(what: string, isDone: () => Promise<boolean>): Promise<void> {
  for (const deadlineMs = Date.now() + SETTLE_MS; Date.now() < deadlineMs; await sleep(POLL_MS))
    if (await isDone().catch(() => false)) return;
  throw new Error(`gave up waiting for ${what}.`);
}

async function says(node: RedisServer, pattern: RegExp, command: string, ...args: string[]): Promise<boolean> {
  return pattern.test(String(await node.call(command, ...args)));
}

/** A master and its replica, which trade places at each failover. */
export class Shard {
  constructor(
    public master: RedisServer,
    public replica: RedisServer,
  ) {}

  async holds(key: string): Promise<boolean> {
    return this.master.call('EXISTS', key).then(
      () => true,
      () => false,
    );
  }

  async waitUntilReplicating(): Promise<void> {
    await waitFor('a replica', () => says(this.replica, /master_link_status:up/, 'INFO', 'replication'));
    await waitFor('its master', () => says(this.master, /state=online/, 'INFO', 'replication'));
  }

  /** From now on the replica gets nothing, so a failover loses all that the master is given. */
  async cutReplica(): Promise<void> {
    const offsetOf = async (node: RedisServer): Promise<number> =>
      Number(/master_repl_offset:(\d+)/.exec(String(await node.call('INFO', 'replication')))?.[1]);
    const written = await offsetOf(this.master);
    await waitFor('the replica to catch up', async () => (await offsetOf(this.replica)) >= written);
    await this.master.call('ACL', 'SETUSER', 'default', '-psync', '-sync');
    await this.master.call('CLIENT', 'KILL', 'TYPE', 'replica');
  }

  /** Kills the master, or with SIGSTOP silences it, and promotes the replica. */
  async failOver(signal: 'SIGKILL' | 'SIGSTOP' = 'SIGKILL'): Promise<void> {
    const { master, replica } = this;
    if (signal === 'SIGKILL') await master.process.end(signal);
    else process.kill(master.process.pid, signal);
    await replica.call('CLUSTER', 'FAILOVER', 'TAKEOVER');
    [this.master, this.replica] = [replica, master];
  }

  /** Brings the old master back. One that was only silent takes writes again until it learns that it was replaced. */
  async rejoin(signal: 'SIGKILL' | 'SIGSTOP' = 'SIGKILL'): Promise<void> {
    const { replica } = this;
    if (signal === 'SIGKILL') await replica.process.start();
    else process.kill(replica.process.pid, 'SIGCONT');
    await waitFor('the old master', () => says(replica, /OK/, 'ACL', 'SETUSER', 'default', '+@all'));
    await this.waitUntilReplicating();
  }
}

export interface ReplicatedCluster {
  url: string;
  shards: Shard[];
  shardOf(key: string): Promise<Shard>;
  stop(): Promise<void>;
}

/** Three masters with a replica each. */
export async function startReplicatedCluster(): Promise<ReplicatedCluster> {
  const nodes: RedisServer[] = [];
  const busPorts: number[] = [];
  const stop = async (): Promise<void> => void (await Promise.all(nodes.map((node) => node.stop())));
  try {
    for (let index = 0; index < 2 * SHARD_COUNT; index++) {
      busPorts.push(await freePort());
      nodes.push(await startRedis([...NODE_ARGS, '--cluster-port', String(busPorts[index])]));
    }
    const firstSlotOf = (index: number): number => Math.floor((index * SLOT_COUNT) / SHARD_COUNT);
    for (const [index, node] of nodes.entries()) {
      await node.call('CLUSTER', 'SET-CONFIG-EPOCH', index + 1);
      if (index < SHARD_COUNT)
        await node.call('CLUSTER', 'ADDSLOTSRANGE', firstSlotOf(index), firstSlotOf(index + 1) - 1);
      for (let other = 0; other < index; other++)
        await node.call('CLUSTER', 'MEET', '127.0.0.1', nodes[other].port, busPorts[other]);
    }
    const shards = nodes.slice(0, SHARD_COUNT).map((master, index) => new Shard(master, nodes[SHARD_COUNT + index]));
    for (const { master, replica } of shards) {
      const id = String(await master.call('CLUSTER', 'MYID'));
      await waitFor('the nodes to meet', () => says(replica, /OK/, 'CLUSTER', 'REPLICATE', id));
    }
    for (const shard of shards) await shard.waitUntilReplicating();
    for (const node of nodes)
      await waitFor('the cluster', () =>
        says(node, /cluster_state:ok[\s\S]*cluster_slots_ok:16384/, 'CLUSTER', 'INFO'),
      );
    const shardOf = async (key: string): Promise<Shard> => {
      for (const shard of shards) if (await shard.holds(key)) return shard;
      throw new Error(`no master has ${key}.`);
    };
    return { url: `redis+cluster://${nodes.map(({ port }) => `127.0.0.1:${port}`)}`, shards, shardOf, stop };
  } catch (error) {
    await stop();
    throw error;
  }
}
