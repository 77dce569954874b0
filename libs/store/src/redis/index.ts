export { parseRedisAddress, type RedisAddress } from './redis-address.ts';
export { RedisConnection, type Transport } from './redis-connection.ts';
export { type Layout, RedisStore, type RedisStoreOptions } from './redis-store.ts';
export { lostState, type PipelineName, slotPrefix } from './slots.ts';
export { restoreSnapshot, writeSnapshot } from './snapshot-file.ts';
