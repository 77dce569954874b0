// The improved raw estimator of Otmar Ertl, "New cardinality estimation algorithms for HyperLogLog sketches" (2017).
// Equality with PFCOUNT depends on the order of the floating-point operations, so keep it.

export const INDEX_BITS = 14;
export const REGISTER_COUNT = 1 << INDEX_BITS;
/** One more than the 50 hash bits that remain after the index. */
export const MAX_RANK = 64 - INDEX_BITS + 1;

const ALPHA_INFINITY = 0.5 / Math.LN2;

/** Corrects for the share of registers that are still empty. */
function sigma(emptyShare: number): number {
  if (emptyShare === 1) return Number.POSITIVE_INFINITY;
  let sum = emptyShare;
  for (let power = emptyShare * emptyShare, weight = 1; ; power *= power, weight *= 2) {
    const next = sum + power * weight;
    if (next === sum) return sum;
    sum = next;
  }
}

/** Corrects for the share of registers that are not yet saturated. */
function tau(unsaturatedShare: number): number {
  if (unsaturatedShare === 0 || unsaturatedShare === 1) return 0;
  let sum = 1 - unsaturatedShare;
  for (let root = Math.sqrt(unsaturatedShare), weight = 0.5; ; root = Math.sqrt(root), weight /= 2) {
    const next = sum - (1 - root) ** 2 * weight;
    if (next === sum) return sum / 3;
    sum = next;
  }
}

/** `histogram[rank]` is the number of registers that hold that rank. */
export function estimateFrom(histogram: Int32Array): number {
  let denominator = REGISTER_COUNT * tau((REGISTER_COUNT - histogram[MAX_RANK]) / REGISTER_COUNT);
  let rank = MAX_RANK - 1;
  while (denominator === 0 && rank >= 1 && histogram[rank] === 0) rank--;
  for (; rank >= 1; rank--) denominator = (denominator + histogram[rank]) / 2;
  denominator += REGISTER_COUNT * sigma(histogram[0] / REGISTER_COUNT);
  return Math.round((ALPHA_INFINITY * REGISTER_COUNT * REGISTER_COUNT) / denominator);
}
