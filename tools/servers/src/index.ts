export { chromiumOptions } from '../../setup/find-chromium.mjs';
export * from './kafka.ts';
export * from './postgres.ts';
export { freePort, ServerProcess } from './process.ts';
export * from './redis.ts';
export * from './replicated-cluster.ts';
