export * from './postgres.ts';
export { freePort } from './process.ts';
export * from './redis.ts';
