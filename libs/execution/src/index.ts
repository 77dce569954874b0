export { PartitionWorker } from './partition-worker.ts';
export { type Pace, QueryTurn, type SealingContext } from './sealing/query-turn.ts';
export { Sealer } from './sealing/sealer.ts';
export { SessionReader } from './sealing/session-reader.ts';
export { findPartitionColumn, planShares, type Share, type Shares } from './sealing/shares.ts';
export { SlidingReader } from './sealing/sliding-reader.ts';
export { AggregatePool } from './threads/aggregate-pool.ts';
