export { HyperLogLog, STANDARD_ERROR } from './hyperloglog.ts';
export { encodeSketch, mergeEncodedSketch } from './redis-format.ts';
