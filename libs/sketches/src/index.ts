export {
  estimateRegisters,
  findRegister,
  HyperLogLog,
  keepHighest,
  type ReadRegisters,
  STANDARD_ERROR,
} from './hyperloglog.ts';
export { encodeQuantiles, mergeEncodedQuantiles, readHistogram, writeHistogram } from './quantiles/format.ts';
export { type Histogram, sharedHistogram } from './quantiles/histogram.ts';
export { QUANTILE_RELATIVE_ERROR, QuantileSketch } from './quantiles/quantile-sketch.ts';
export { encodeSketch, MAX_SKETCH_BYTES, mergeEncodedSketch, readRegisters, writeRegisters } from './redis-format.ts';
export { registersOf } from './registers.ts';
export { encodeTopK, mergeEncodedTopK } from './top-k/format.ts';
export { TopKSketch } from './top-k/top-k-sketch.ts';
