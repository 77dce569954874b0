import { messageOf, RunError } from '@tidemark/common';
import type { RedisAddress } from '@tidemark/redis';
import { createClient, masterOf, mastersOf, type RedisClient, type RedisServer } from '@tidemark/redis';
import { UnavailableError } from '../errors.ts';
import { SCRIPTS, type ScriptName } from './scripts.ts';
import { type Argument, type CommandCall, runTransaction } from './transaction.ts';

export type { Argument };

export interface ScriptCall {
  keys: readonly string[];
  args: readonly Argument[];
}

/** All that the store asks of Redis. Replies hold buffers. */
export interface Transport {
  readonly label: string;
  script(name: ScriptName, keys: readonly string[], args: readonly Argument[]): Promise<unknown>;
  command(name: string, args: readonly Argument[]): Promise<unknown>;
  /**
   * Runs a script and then commands on its slot, as one step, and gives each one's reply. Undefined if nothing was written,
   * since Redis declined or the script said STALE. A command that finds no key has not failed.
   */
  transact(name: ScriptName, call: ScriptCall, then: readonly CommandCall[]): Promise<unknown[] | undefined>;
  /** Makes these calls of `touch`, and resolves once this many replicas of each one's server hold all up to there. */
  replicate(touches: readonly ScriptCall[], replicaCount: number): Promise<void>;
}

const COMMAND_TIMEOUT_MS = 15_000;
const FIRST_CONNECT_MS = 10_000;
const REPLICA_TIMEOUT_MS = 1000;
/** Errors that our scripts raise, which the store explains. */
const SCRIPT_ERRORS = /^(LOST|UNCHECKED|FENCED|OUTDATED)\b/;

/** Commands fail at once while Redis is away, and are never sent again behind their caller's back. */
const FAIL_FAST = {
  enableOfflineQueue: false,
  maxRetriesPerRequest: 0,
  autoResendUnfulfilledCommands: false,
  commandTimeout: COMMAND_TIMEOUT_MS,
  // A server whose machine has died closes nothing, and its address may since lead to another.
  socketTimeout: COMMAND_TIMEOUT_MS,
};

/** Connects, or throws the reason why not, which ioredis gives only to its listeners. */
async function connected(client: RedisClient, label: string): Promise<RedisClient> {
  let timer: NodeJS.Timeout | undefined;
  const failure = new Promise<never>((_, reject) => {
    client.on('error', reject);
    timer = setTimeout(() => reject(new Error('no answer')), FIRST_CONNECT_MS);
  });
  try {
    await Promise.race([client.connect(), failure]);
    return client;
  } catch (error) {
    client.disconnect();
    throw new UnavailableError(
      `cannot reach ${label}: ${messageOf(error)}`,
      'Check that it is running, and the URL and password.',
    );
  } finally {
    clearTimeout(timer);
  }
}

function infoField(info: string, field: string): string | undefined {
  return new RegExp(`^${field}:(.*?)\\r?$`, 'm').exec(info)?.[1];
}

export class RedisConnection implements Transport {
  readonly label: string;
  private readonly listeners = new Map<string, Set<() => void>>();
  private subscriber?: RedisClient;
  /** WAIT blocks its connection, so it has one of its own. */
  private waiter?: Promise<RedisClient>;
  private mayTransact = false;

  private constructor(
    readonly address: RedisAddress,
    private readonly client: RedisClient,
  ) {
    this.label = address.label;
    for (const [name, lua] of Object.entries(SCRIPTS)) client.defineCommand(`tidemark_${name}`, { lua });
  }

  /** Finds out by itself whether a single address belongs to a Redis Cluster. */
  static async open(given: RedisAddress): Promise<RedisConnection> {
    const client = await connected(createClient(given, FAIL_FAST), given.label);
    const connection = new RedisConnection(given, client);
    const isClusterNode =
      given.topology === 'direct' &&
      infoField(String(await connection.command('info', ['cluster'])), 'cluster_enabled') === '1';
    if (!isClusterNode) return connection;
    connection.close();
    return RedisConnection.open({ ...given, topology: 'cluster' });
  }

  /** Throws if a server could drop state by itself. Returns warnings. */
  async checkServers(): Promise<string[]> {
    const infos = await Promise.all(mastersOf(this.client).map((node) => this.explained(node.info())));
    for (const info of infos) {
      const version = infoField(info, 'redis_version') ?? '7';
      if (Number.parseInt(version, 10) < 7)
        throw new RunError(`${this.label} is version ${version}.`, 'Use Redis 7.0 or later.');
      const policy = infoField(info, 'maxmemory_policy') ?? 'noeviction';
      if (policy !== 'noeviction')
        throw new RunError(
          `${this.label} has maxmemory-policy ${policy}, so it could drop state.`,
          'Set it to noeviction.',
        );
    }
    const lacksAof = infos.some((info) => infoField(info, 'aof_enabled') === '0');
    return lacksAof ? [`${this.label} has appendonly off, so a restart of it needs \`tidemark restore\`.`] : [];
  }

  script(name: ScriptName, keys: readonly string[], args: readonly Argument[]): Promise<unknown> {
    this.gatherWrites();
    const call: (args: Argument[]) => Promise<unknown> = Reflect.get(this.client, `tidemark_${name}Buffer`);
    return this.explained(call.call(this.client, [keys.length, ...keys, ...args]));
  }

  command(name: string, args: readonly Argument[]): Promise<unknown> {
    const reply = this.explained(this.client.callBuffer(name, [...args]));
    // ioredis makes an object of this one reply, where a script gives fields and values in turn.
    return name === 'hgetall'
      ? reply.then((hash) => Object.entries(Object(hash)).flatMap(([field, value]) => [Buffer.from(field), value]))
      : reply;
  }

  async transact(
    name: ScriptName,
    { keys, args }: ScriptCall,
    then: readonly CommandCall[],
  ): Promise<unknown[] | undefined> {
    const master = masterOf(this.client, keys[0]);
    if (master?.status !== 'ready') return undefined;
    // For a user who may not say MULTI, Redis would run the commands one by one.
    this.mayTransact ||= Array.isArray(await runTransaction(master, []).catch(() => undefined));
    if (!this.mayTransact || master.status !== 'ready') return undefined;
    const calls = [{ name: 'eval', args: [SCRIPTS[name], keys.length, ...keys, ...args] }, ...then];
    const replies = await this.explained(runTransaction(master, calls));
    const failure = replies?.find((reply) => reply instanceof Error && reply.message !== 'ERR no such key');
    if (!replies || (failure && /^STALE\b/.test(messageOf(failure)))) return undefined;
    return failure ? this.explained(Promise.reject(failure)) : replies;
  }

  async replicate(touches: readonly ScriptCall[], replicaCount: number): Promise<void> {
    this.waiter ??= connected(createClient(this.address, FAIL_FAST), this.label).catch((error) => {
      this.waiter = undefined;
      throw error;
    });
    const waiter = await this.waiter;
    const waitOn = async (master: RedisServer | undefined, calls: readonly ScriptCall[]): Promise<number> => {
      if (!master) throw new Error("Cluster isn't ready");
      // Sent together, so that no reconnection comes between the writes and the WAIT that speaks for them.
      const written = calls.map(({ keys, args }) => master.eval(SCRIPTS.touch, keys.length, ...keys, ...args));
      return (await Promise.all([Promise.all(written), master.wait(replicaCount, REPLICA_TIMEOUT_MS)]))[1];
    };
    const byMaster = new Map<RedisServer | undefined, ScriptCall[]>();
    for (const touch of touches) {
      const master = masterOf(waiter, touch.keys[0]);
      byMaster.set(master, [...(byMaster.get(master) ?? []), touch]);
    }
    const least = Math.min(...(await this.explained(Promise.all([...byMaster].map((one) => waitOn(...one))))));
    if (least >= replicaCount) return;
    throw new UnavailableError(`only ${least} of ${replicaCount} Redis replicas acknowledged the write.`);
  }

  /** A hint that there is work, which may be missed: listeners also poll. Returns a function that ends the listening. */
  listen(channel: string, listener: () => void): () => void {
    this.subscriber ??= this.createSubscriber();
    const listeners = this.listeners.get(channel) ?? new Set();
    if (listeners.size === 0) this.subscriber.subscribe(channel).catch(() => {});
    this.listeners.set(channel, listeners.add(listener));
    return () => {
      if (listeners.delete(listener) && listeners.size === 0) this.subscriber?.unsubscribe(channel).catch(() => {});
    };
  }

  /** Another client, whose commands wait out an outage, as BullMQ needs. The caller disconnects it. */
  retryingClient(): RedisClient {
    const client = createClient(this.address, { maxRetriesPerRequest: null });
    // An outage shows in the failures of this connection's own commands.
    client.on('error', () => {});
    return client;
  }

  close(): void {
    this.client.disconnect();
    this.subscriber?.disconnect();
    this.waiter?.then(
      (waiter) => waiter.disconnect(),
      () => {},
    );
  }

  /** Calls to every partition at once then cost one system call, and one turn of Redis's loop. */
  private gatherWrites(): void {
    const socket = 'stream' in this.client ? this.client.stream : undefined;
    if (!socket || socket.writableCorked > 0) return;
    socket.cork();
    process.nextTick(() => socket.uncork());
  }

  private createSubscriber(): RedisClient {
    const subscriber = this.retryingClient();
    subscriber.on('message', (channel: string) => {
      for (const listener of this.listeners.get(channel) ?? []) listener();
    });
    return subscriber;
  }

  /** The new error has no cause, since ioredis attaches the command's arguments, passwords among them. */
  private explained<T>(reply: Promise<T>): Promise<T> {
    return reply.catch((error) => {
      const message = messageOf(error);
      if (SCRIPT_ERRORS.test(message)) throw new Error(message);
      if (/\bOOM\b/.test(message))
        throw new UnavailableError(
          `${this.label} is out of memory.`,
          'Raise maxmemory, or bring back the worker or sink that is behind.',
        );
      const isAway = /^(Stream isn't writeable|Connection is closed|Reached the max retries|Cluster isn't ready)/.test(
        message,
      );
      throw new UnavailableError(`${this.label} ${isAway ? 'is not connected.' : `failed: ${message}`}`);
    });
  }
}
