import type { StateReader } from '@tidemark/analysis';
import { stateDirectoryOf } from '@tidemark/runtime';
import type { PipelinePlan } from '@tidemark/sql';
import { EmbeddedStore, LEASES } from '@tidemark/store';
import type { StateFlags } from './shared-options.ts';

/** Gives `use` a way to read the pipeline's state, on whichever store the flags name. */
export async function withStateReader<T>(
  { pipeline }: PipelinePlan,
  flags: StateFlags,
  use: (reader: StateReader) => Promise<T>,
): Promise<T> {
  if (flags.redis === undefined) {
    const directory = stateDirectoryOf(pipeline, flags.dataDir);
    return use({
      location: directory,
      open: () => EmbeddedStore.inspect(directory),
      isLive: () => EmbeddedStore.isInUse(directory),
      isSnapshot: true,
    });
  }
  const [{ connect }, { RedisStore }] = await Promise.all([
    import('./cluster/connect.ts'),
    import('@tidemark/store/redis'),
  ]);
  const connection = await connect(flags);
  try {
    const store = await RedisStore.find(connection, { namespace: flags.namespace, pipeline: pipeline.name });
    const isLive = async (): Promise<boolean> => (await store?.holder(LEASES.sealer)) !== undefined;
    return await use({ location: connection.label, open: async () => store, isLive, isSnapshot: false });
  } finally {
    connection.close();
  }
}
