// The watermark by which each operator should have given its rows.

import type { PartitionProgress } from '@tidemark/engine';
import { findCommittedWatermark, measureHold, measureLag, readStreamWatermark } from '@tidemark/engine';
import type { OperatorPlan, PipelinePlan } from '@tidemark/sql';

const NONE = Number.NEGATIVE_INFINITY;

/**
 * At rest they follow from the streams' alone, so an operator that has stalled is found out. During a run an operator may
 * rightly be behind its inputs, and is held to what it has committed.
 */
export function findWatermarks(
  { operators }: PipelinePlan,
  partitions: readonly PartitionProgress[],
  isLive: boolean,
): Map<OperatorPlan, number | null> {
  const watermarks = new Map<OperatorPlan, number | null>();
  for (const operator of operators) {
    const given =
      operator.type === 'stream'
        ? partitions.map((progress) => readStreamWatermark(progress, operator.stream.name) ?? NONE)
        : operator.inputs.map((input) => (watermarks.get(input) ?? NONE) - measureLag(input));
    const micros = Math.min(...given) - measureHold(operator);
    const derived = Number.isFinite(micros) ? micros : null;
    watermarks.set(operator, isLive ? findCommittedWatermark(partitions, operator) : derived);
  }
  return watermarks;
}
