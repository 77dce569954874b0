export * from './checkpoints.ts';
export * from './failures.ts';
export * from './gateway-intake.ts';
export * from './join.ts';
export * from './member.ts';
export * from './requests.ts';
export type { Shelf } from './shelf.ts';
export * from './tenure.ts';
