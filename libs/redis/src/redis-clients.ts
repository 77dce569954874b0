import { Cluster, Redis, type RedisOptions } from 'ioredis';
import { hashSlotOf } from './hash-slots.ts';
import type { RedisAddress } from './redis-address.ts';

export type RedisClient = Redis | Cluster;
/** A connection to one server. */
export type RedisServer = Redis;

const CONNECT_TIMEOUT_MS = 5000;
/** ioredis keeps the process alive this long after closing a connection that was already gone. */
const DISCONNECT_TIMEOUT_MS = 50;
/** A master that falls silent sends no redirection, so only the other nodes can say that it was replaced. */
const SLOTS_REFRESH_MS = 2000;
const reconnectDelayMs = (attempt: number): number => Math.min(50 * attempt, 500);

/** A client that connects when told to, and reconnects for ever. */
export function createClient(address: RedisAddress, extra: RedisOptions): RedisClient {
  const { topology, hosts, username, password, db, tls } = address;
  const { enableOfflineQueue = true, ...perNode } = extra;
  // RESP2 has one shape of reply for every server version.
  const options = {
    username,
    password,
    tls,
    protocol: 2,
    connectTimeout: CONNECT_TIMEOUT_MS,
    disconnectTimeout: DISCONNECT_TIMEOUT_MS,
    ...perNode,
    replyMapping: undefined,
  } as const;
  if (topology === 'cluster') {
    return new Cluster(hosts, {
      lazyConnect: true,
      enableOfflineQueue,
      redisOptions: options,
      slotsRefreshInterval: SLOTS_REFRESH_MS,
      clusterRetryStrategy: reconnectDelayMs,
      // A certificate names the host, not its address.
      ...(tls && { dnsLookup: (host, found) => found(null, host) }),
    });
  }
  const target =
    topology === 'sentinel'
      ? {
          sentinels: hosts,
          name: address.masterName,
          sentinelPassword: address.sentinelPassword,
          sentinelTLS: tls,
          enableTLSForSentinelMode: tls !== undefined,
          failoverDetector: true,
        }
      : hosts[0];
  return new Redis({
    ...options,
    ...target,
    db,
    lazyConnect: true,
    enableOfflineQueue,
    retryStrategy: reconnectDelayMs,
    // The server has become a replica, and reconnecting finds the new master.
    reconnectOnError: (error) => error.message.startsWith('READONLY'),
  });
}

export function mastersOf(client: RedisClient): Redis[] {
  return client instanceof Cluster ? client.nodes('master') : [client];
}

/** The server that takes a key's writes, as far as the client knows. */
export function masterOf(client: RedisClient, key: string): RedisServer | undefined {
  if (!(client instanceof Cluster)) return client;
  const address = client.slots[hashSlotOf(key)]?.[0];
  return client.nodes('master').find(({ options }) => `${options.host}:${options.port}` === address);
}
