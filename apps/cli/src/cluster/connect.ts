import type { JoinOptions, StateLocation } from '@tidemark/cluster';
import type { Log } from '@tidemark/common';
import { parseRedisAddress, type RedisAddress, RedisConnection } from '@tidemark/store/redis';
import type { ClusterFlags, StateFlags } from '../options/shared-options.ts';

export function addressOf({ redis = '' }: StateFlags): RedisAddress {
  return parseRedisAddress(redis, process.env.TIDEMARK_REDIS_PASSWORD || undefined);
}

export async function connect(flags: StateFlags, log?: Log): Promise<RedisConnection> {
  const connection = await RedisConnection.open(addressOf(flags));
  try {
    for (const warning of await connection.checkServers()) log?.warn(warning);
    return connection;
  } catch (error) {
    connection.close();
    throw error;
  }
}

export function locate({ namespace, dataDir, checkpointDir }: StateFlags): StateLocation {
  return { namespace, dataDirectory: dataDir, checkpointLocation: checkpointDir };
}

export function joinOptionsOf(flags: ClusterFlags): Omit<JoinOptions, 'role' | 'mayImpose' | 'log' | 'onFailure'> {
  return { ...locate(flags), replicaCount: flags.waitReplicas, leaseTtlMs: flags.leaseTtl };
}
