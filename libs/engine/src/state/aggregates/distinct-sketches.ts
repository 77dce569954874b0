import { allRows, asBuffer, bytesAt, type Frame, type Vector, VectorBuilder } from '@tidemark/formats';
import {
  encodeSketch,
  estimateRegisters,
  findRegister,
  HyperLogLog,
  keepHighest,
  MAX_SKETCH_BYTES,
  type ReadRegisters,
  readRegisters,
  registersOf,
  writeRegisters,
} from '@tidemark/sketches';
import { type Accumulator, integersOver } from '../accumulator.ts';
import { isWorthCopying } from '../repeats.ts';
import { GroupSketches, type SketchKind } from './group-sketches.ts';

/** PFADD of this many values costs Redis less than one PFMERGE, which visits every register. */
const MAX_KEPT_VALUES = 256;

/** What to add to a stored sketch: values for PFADD, or a sketch for PFMERGE. */
export type SketchChange = { values: Uint8Array[] } | { encoded: Uint8Array };

const encoded = new Uint8Array(MAX_SKETCH_BYTES);
const KIND: SketchKind<HyperLogLog> = {
  maxListed: 64,
  create: () => new HyperLogLog(),
  add: (sketch, register) => sketch.addRegister(register),
};
const listed = new Int32Array(KIND.maxListed);

const encodeRegisters: ReadRegisters<number> = (registers, count) => writeRegisters(registers, count, encoded);

/** approx_count_distinct and hll_sketch. The partial is the sketch as Redis stores it. */
export class DistinctSketches implements Accumulator {
  private sketches = new GroupSketches(KIND);
  private groupCount = 0;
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
    const sketch = this.sketches.ensureSketch(0);
    this.sketches = new GroupSketches(KIND);
    this.sketches.grow(this.groupCount);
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
    const addAll: ReadRegisters<void> = (registers, count) => all.addRegisters(registers, count);
    for (let group = 0; group < this.groupCount; group++) this.withRegisters(group, addAll);
    return encodeSketch(all);
  }

  grow(groupCount: number): void {
    this.groupCount = groupCount;
    this.sketches.grow(groupCount);
  }

  add([texts]: readonly Vector[], rows: Int32Array, groups: Int32Array): void {
    if (this.values && this.values.length + rows.length > MAX_KEPT_VALUES) this.values = undefined;
    this.values?.appendRows(texts, rows);
    const { nulls, offsets, bytes } = texts;
    const { sketches } = this;
    const first = rows[0];
    const registers = isWorthCopying(rows)
      ? registersOf(bytes, offsets.subarray(first, rows[rows.length - 1] + 2))
      : undefined;
    const takesAll =
      registers?.length === rows.length && !asBuffer(nulls.subarray(first, first + rows.length)).includes(1);
    if (takesAll && this.groupCount === 1) {
      sketches.ensureSketch(0).addRegisters(registers);
      return;
    }
    for (let index = 0; index < rows.length; index++) {
      const row = rows[index];
      if (nulls[row] !== 0) continue;
      const register = registers ? registers[row - first] : findRegister(bytes, offsets[row], offsets[row + 1]);
      sketches.add(groups[index], register);
    }
  }

  partial(groups: Int32Array): Frame {
    const vector = new VectorBuilder('bytes', groups.length);
    for (let index = 0; index < groups.length; index++)
      vector.appendBytes(encoded, 0, this.withRegisters(groups[index], encodeRegisters));
    return { rowCount: groups.length, vectors: [vector] };
  }

  absorb({ vectors: [partial] }: Frame, groups: Int32Array): void {
    this.values = undefined;
    for (let index = 0; index < groups.length; index++) {
      const registers = readRegisters(bytesAt(partial, index));
      if (registers.length > KIND.maxListed) this.sketches.ensureSketch(groups[index]).addRegisters(registers);
      else for (let at = 0; at < registers.length; at++) this.sketches.add(groups[index], registers[at]);
    }
  }

  result(groups: Int32Array): Vector {
    if (!this.givesEstimate) return this.partial(groups).vectors[0];
    const estimates = new Float64Array(groups.length);
    for (let index = 0; index < groups.length; index++)
      estimates[index] = this.withRegisters(groups[index], estimateRegisters);
    return integersOver(allRows(groups.length), 'int64', estimates);
  }

  private withRegisters<Result>(group: number, read: ReadRegisters<Result>): Result {
    const { sketches } = this;
    const sketch = sketches.findSketch(group);
    if (sketch) return sketch.withRegisters(read);
    const start = sketches.sortList(group);
    return read(listed, keepHighest(sketches.values, start, start + sketches.measureList(group), listed));
  }
}
