export { PartitionWorker } from './partition-worker.ts';
export { Sealer } from './sealing/sealer.ts';
export { SessionReader } from './sealing/session-reader.ts';
export { SlidingReader } from './sealing/sliding-reader.ts';
