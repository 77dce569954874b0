import type { Spill } from '../spill.ts';

/**
 * The part of an operator's memory that each of its structures may fill. A join has two sides, and a queue for each. Rows
 * that wait are written to disk anyway, so they get little. Tables grow by doubling, and take more than they fill.
 */
const SHARES = { queue: 1 / 8, joinSide: 3 / 8, history: 1 / 2, unwritten: 1 / 8 } as const;

/** Text is addressed by 32-bit offsets. */
const MAX_SHARE_BYTES = 1 << 30;

/** Infinite where there is no disk. */
export function shareBudget(spill: Spill | undefined, structure: keyof typeof SHARES): number {
  return spill ? Math.min(MAX_SHARE_BYTES, spill.budgetBytes * SHARES[structure]) : Number.POSITIVE_INFINITY;
}
