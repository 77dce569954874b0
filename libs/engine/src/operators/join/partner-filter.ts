// Where one side of a join is much smaller, most rows of the other have no partner. In a backlog all their possible partners
// are waiting too, so those rows can be dropped before they are sorted, copied or linked.

import { mix, Scratch } from '@tidemark/formats';
import type { JoinPlan } from '@tidemark/sql';
import { hashRowKeys, pickColumns } from '../../state/rows/row-keys.ts';
import type { TimedRows } from '../../state/rows/timed-rows.ts';

/** Beyond as many partners, more rows pass that have none. */
const MAX_WORDS = 1 << 21;
/** It keeps the number of any time's period exact. */
const MIN_PERIOD_MICROS = 4096;

const keptScratch = new Scratch();

/** Three bits of a word, from the top of a hash whose bottom picks the word. */
function pickBits(hash: number): number {
  const spread = Math.imul(hash, 0x85ebca6b);
  return (1 << (spread >>> 27)) | (1 << (spread >>> 22)) | (1 << (spread >>> 17));
}

/** A Bloom filter of the keys and periods of time in which a row of one side could have a match. */
export class PartnerFilter {
  private readonly words: Int32Array;
  /** As long as the join's interval, so a partner can match in two at most. */
  private readonly periodMicros: number;

  /** It judges the rows of `port` from `fromMicros` up to `toMicros`, and must be given all their partners. */
  constructor(
    private readonly plan: JoinPlan,
    private readonly port: number,
    private readonly fromMicros: number,
    private readonly toMicros: number,
    partnerCount: number,
  ) {
    this.words = new Int32Array(Math.min(MAX_WORDS, 2 ** Math.ceil(Math.log2(partnerCount + 1))));
    this.periodMicros = Math.max(MIN_PERIOD_MICROS, plan.maxGapMicros - plan.minGapMicros);
  }

  addPartners({ frame, times }: TimedRows): void {
    const { plan, port, words, periodMicros } = this;
    const hashes = hashRowKeys(pickColumns(frame, plan.keys[1 - port]), frame.rowCount);
    const [least, most] =
      port === 1 ? [plan.minGapMicros, plan.maxGapMicros] : [-plan.maxGapMicros, -plan.minGapMicros];
    for (let row = 0; row < hashes.length; row++) {
      // How many rows too late to be partners are given depends on how they are held, so they must leave no trace.
      if (times[row] + least >= this.toMicros) continue;
      const last = Math.floor((times[row] + most) / periodMicros);
      for (let period = Math.floor((times[row] + least) / periodMicros); period <= last; period++) {
        const hash = mix(hashes[row], period | 0);
        words[hash & (words.length - 1)] |= pickBits(hash);
      }
    }
  }

  /** The rows that may have a match, ascending. The next call overwrites them. */
  pick({ frame, times }: TimedRows): Int32Array {
    const { plan, port, words, periodMicros, fromMicros, toMicros } = this;
    const hashes = hashRowKeys(pickColumns(frame, plan.keys[port]), frame.rowCount);
    const kept = keptScratch.take(hashes.length);
    const mask = words.length - 1;
    let count = 0;
    for (let row = 0; row < hashes.length; row++) {
      const micros = times[row];
      const hash = mix(hashes[row], Math.floor(micros / periodMicros) | 0);
      if ((pickBits(hash) & ~words[hash & mask]) === 0 || micros < fromMicros || micros >= toMicros)
        kept[count++] = row;
    }
    return kept.subarray(0, count);
  }
}
