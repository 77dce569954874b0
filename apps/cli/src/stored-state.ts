import type { Pipeline } from '@tidemark/pipeline';
import type { StateReader } from '@tidemark/query';
import { stateDirectoryOf } from '@tidemark/run';
import type { PipelinePlan } from '@tidemark/sql';
import { EmbeddedStore, LEASES } from '@tidemark/store';
import type { RedisConnection, RedisStore } from '@tidemark/store/redis';
import type { StateFlags } from './options/shared-options.ts';

/** It connects when the state is first opened, so that SQL over files alone needs no Redis. */
async function withRedisReader<T>(
  pipeline: Pipeline,
  flags: StateFlags,
  use: (reader: StateReader) => Promise<T>,
): Promise<T> {
  const [{ addressOf, connect, locate }, { findStore, nameOf, openCheckpointStorage }, { redisLabelOf }] =
    await Promise.all([import('./cluster/connect.ts'), import('@tidemark/cluster'), import('@tidemark/redis/address')]);
  addressOf(flags);
  const where = locate(flags);
  let connection: RedisConnection | undefined;
  const open = async (): Promise<RedisStore | undefined> => {
    connection ??= await connect(flags);
    return findStore(connection, nameOf(pipeline, where), await openCheckpointStorage(pipeline, where));
  };
  const isLive = async (): Promise<boolean> => (await (await open())?.holder(LEASES.sealer)) !== undefined;
  try {
    return await use({ location: redisLabelOf(flags.redis ?? ''), open, isLive, isSnapshot: false });
  } finally {
    connection?.close();
  }
}

/** Gives `use` a way to read the pipeline's state, on whichever store the flags name. */
export function withStateReader<T>(
  { pipeline }: PipelinePlan,
  flags: StateFlags,
  use: (reader: StateReader) => Promise<T>,
): Promise<T> {
  if (flags.redis !== undefined) return withRedisReader(pipeline, flags, use);
  const directory = stateDirectoryOf(pipeline, flags.dataDir);
  return use({
    location: directory,
    open: () => EmbeddedStore.inspect(directory),
    isLive: () => EmbeddedStore.isInUse(directory),
    isSnapshot: true,
  });
}
