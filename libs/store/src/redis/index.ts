export { parseRedisAddress, type RedisAddress } from '@tidemark/redis';
export { type Acknowledged, mergeAcknowledged } from './acknowledgements.ts';
export { CHECKPOINT_KEY } from './recovery/recovery.ts';
export { restoreSnapshot } from './recovery/restore.ts';
export type { CheckpointReader } from './recovery/verdict.ts';
export { RedisConnection, type Transport } from './redis-connection.ts';
export { type Layout, RedisStore, type RedisStoreOptions } from './redis-store.ts';
export { lostState, type PipelineName, slotPrefix } from './slots.ts';
export { writeSnapshot } from './snapshot-file.ts';
