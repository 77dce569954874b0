import { allRows, asBuffer, bytesAt, type Frame, type Vector, VectorBuilder } from '@tidemark/formats';
import { encodeSketch, HyperLogLog, mergeEncodedSketch, registersOf } from '@tidemark/sketches';
import { type Accumulator, vectorOver } from '../accumulator.ts';
import { isWorthCopying } from '../repeats.ts';

/** PFADD of this many values costs Redis less than one PFMERGE, which visits every register. */
const MAX_KEPT_VALUES = 256;

/** What to add to a stored sketch: values for PFADD, or a sketch for PFMERGE. */
export type SketchChange = { values: Uint8Array[] } | { encoded: Uint8Array };

/** approx_count_distinct and hll_sketch. The partial is the sketch as Redis stores it. */
export class DistinctSketches implements Accumulator {
  private readonly sketches: HyperLogLog[] = [];

  /** The values themselves, while there is one group and they are few. */
  private values?: VectorBuilder;

  constructor(
    private readonly givesEstimate: boolean,
    hasOneGroup: boolean,
  ) {
    if (hasOneGroup) this.values = new VectorBuilder('bytes');
  }

  /** Takes out the one group's sketch, for a store that keeps it apart from the rest of the state. */
  detach(): SketchChange {
    const { values } = this;
    const [sketch] = this.sketches.splice(0, 1, new HyperLogLog());
    this.values = undefined;
    if (!values) return { encoded: encodeSketch(sketch) };
    return {
      values: Array.from(
        allRows(values.length).filter((row) => values.nulls[row] === 0),
        (row) => bytesAt(values, row),
      ),
    };
  }

  /** The sketch of all groups together. */
  union(): Uint8Array {
    const all = new HyperLogLog();
    for (const sketch of this.sketches) all.merge(sketch);
    return encodeSketch(all);
  }

  grow(groupCount: number): void {
    while (this.sketches.length < groupCount) this.sketches.push(new HyperLogLog());
  }

  add([texts]: readonly Vector[], rows: Int32Array, groups: Int32Array): void {
    if (this.values && this.values.length + rows.length > MAX_KEPT_VALUES) this.values = undefined;
    this.values?.appendRows(texts, rows);
    const { nulls, offsets, bytes } = texts;
    const sketches = this.sketches;
    const first = rows[0];
    const registers = isWorthCopying(rows)
      ? registersOf(bytes, offsets.subarray(first, rows[rows.length - 1] + 2))
      : undefined;
    const takesAll =
      registers?.length === rows.length && !asBuffer(nulls.subarray(first, first + rows.length)).includes(1);
    if (takesAll && sketches.length === 1) {
      sketches[0].addRegisters(registers);
      return;
    }
    for (let index = 0; index < rows.length; index++) {
      const row = rows[index];
      if (nulls[row] !== 0) continue;
      if (registers) sketches[groups[index]].addRegister(registers[row - first]);
      else sketches[groups[index]].add(bytes, offsets[row], offsets[row + 1]);
    }
  }

  partial(groups: Int32Array): Frame {
    return {
      rowCount: groups.length,
      vectors: [vectorOver(groups, 'bytes', (group) => encodeSketch(this.sketches[group]))],
    };
  }

  absorb({ vectors: [encoded] }: Frame, groups: Int32Array): void {
    this.values = undefined;
    for (let index = 0; index < groups.length; index++)
      mergeEncodedSketch(this.sketches[groups[index]], bytesAt(encoded, index));
  }

  result(groups: Int32Array): Vector {
    return this.givesEstimate
      ? vectorOver(groups, 'int64', (group) => this.sketches[group].estimate())
      : this.partial(groups).vectors[0];
  }
}
