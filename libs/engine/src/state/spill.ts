// How an operator keeps state on disk without doing any I/O of its own. The host supplies both interfaces.
//
//   const block = context.spill.write([bytes]);         // on disk now, so the bytes may be dropped or reused
//   block.read(4096, 8192);                             // any range, at any time
//   changelogs.push({ name, record: block, isWhole });  // with the next commit it is durable, and is not copied
//
// After a restart the block is among the records of that changelog, unread. It lasts until the changelog is deleted or
// replaced. A block that is never committed is scratch space: it lasts until it is freed, or the run ends.
//
// What an operator emits must not depend on what it has spilled.

import type { OperatorPlan, PipelinePlan } from '@tidemark/sql';
import { isKeyed } from '@tidemark/sql';
import { isIncremental } from '../sealing/live-rows.ts';
import type { GroupedQuery } from './partials.ts';

/** Bytes on disk that never change. */
export interface Block {
  readonly length: number;
  /**
   * A range, or all, in new memory that is aligned to 8 bytes if `from` is. It throws if the bytes are damaged or gone.
   * Pages of 2 KB are read and checked whole.
   */
  read(from?: number, to?: number): Uint8Array;
}

export interface BlockStore {
  /** Joins the parts into one block, of less than 2 GB. */
  write(parts: readonly Uint8Array[]): Block;
  /** Gives up a block that was never committed. */
  free(block: Block): void;
}

export interface Spill extends BlockStore {
  /** The operator's share of `limits.memory`. State beyond it belongs on disk. */
  readonly budgetBytes: number;
}

/** Running totals of which a trigger needs only those that have changed. */
export function maySpillGroups(query: GroupedQuery): boolean {
  const { keys, finish } = query.grouping;
  return !query.window && keys.length > 0 && finish.tables.length === 0 && isIncremental(query);
}

function maySpill(operator: OperatorPlan): boolean {
  if (operator.type === 'dedupe') return operator.stream.config.dedupe?.method === 'exact';
  if (operator.type === 'aggregate') return maySpillGroups(operator.select);
  return isKeyed(operator);
}

/** Equal shares, so that one operator's growth never makes another spill. */
export function shareMemory({ pipeline, operators }: PipelinePlan, partitionCount: number): number {
  return Math.floor(pipeline.limits.memoryBytes / Math.max(1, operators.filter(maySpill).length) / partitionCount);
}

export function createSpill(blocks: BlockStore, budgetBytes: number): Spill {
  return { budgetBytes, write: (parts) => blocks.write(parts), free: (block) => blocks.free(block) };
}
