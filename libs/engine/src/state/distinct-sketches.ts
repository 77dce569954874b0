import { bytesAt, type Frame, type Vector } from '@tidemark/formats';
import { encodeSketch, HyperLogLog, mergeEncodedSketch } from '@tidemark/sketches';
import { type Accumulator, vectorOver } from './accumulator.ts';

/** approx_count_distinct and hll_sketch. The partial is the sketch as Redis stores it. */
export class DistinctSketches implements Accumulator {
  private readonly sketches: HyperLogLog[] = [];

  constructor(private readonly givesEstimate: boolean) {}

  grow(groupCount: number): void {
    while (this.sketches.length < groupCount) this.sketches.push(new HyperLogLog());
  }

  add([{ nulls, offsets, bytes }]: readonly Vector[], rows: Int32Array, groups: Int32Array): void {
    const sketches = this.sketches;
    for (let index = 0; index < rows.length; index++) {
      const row = rows[index];
      if (nulls[row] === 0) sketches[groups[index]].add(bytes, offsets[row], offsets[row + 1]);
    }
  }

  partial(groups: Int32Array): Frame {
    return {
      rowCount: groups.length,
      vectors: [vectorOver(groups, 'bytes', (group) => encodeSketch(this.sketches[group]))],
    };
  }

  absorb({ vectors: [encoded] }: Frame, groups: Int32Array): void {
    for (let index = 0; index < groups.length; index++)
      mergeEncodedSketch(this.sketches[groups[index]], bytesAt(encoded, index));
  }

  result(groups: Int32Array): Vector {
    return this.givesEstimate
      ? vectorOver(groups, 'int64', (group) => this.sketches[group].estimate())
      : this.partial(groups).vectors[0];
  }
}
