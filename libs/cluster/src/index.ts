export type { CheckpointStorage } from './checkpoint-storage.ts';
export * from './checkpoints.ts';
export * from './failures.ts';
export * from './gateway-ingestor.ts';
export * from './gateway-peers.ts';
export * from './join.ts';
export * from './leadership.ts';
export * from './member.ts';
export * from './requests.ts';
