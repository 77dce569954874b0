export * from './checkpoints.ts';
export * from './failures.ts';
export * from './join.ts';
export * from './member.ts';
export * from './requests.ts';
export type { Shelf } from './shelf.ts';
export { checkNotStale } from './staleness.ts';
export * from './tenure.ts';
