export { SealingLeader } from './sealing-leader.ts';
export { ShareKeeper } from './share-keeper.ts';
export { shareOf } from './share-of.ts';
export { ShareSealer } from './share-sealer.ts';
