import { allRows, asBuffer, bytesAt, type Frame, type Vector, VectorBuilder } from '@tidemark/formats';
import {
  encodeSketch,
  findRegister,
  HyperLogLog,
  MAX_SKETCH_BYTES,
  readRegisters,
  registersOf,
  writeSketch,
} from '@tidemark/sketches';
import { type Accumulator, vectorOver } from '../accumulator.ts';
import { isWorthCopying } from '../repeats.ts';
import { GroupSketches } from './group-sketches.ts';

/** PFADD of this many values costs Redis less than one PFMERGE, which visits every register. */
const MAX_KEPT_VALUES = 256;

/** What to add to a stored sketch: values for PFADD, or a sketch for PFMERGE. */
export type SketchChange = { values: Uint8Array[] } | { encoded: Uint8Array };

const encoded = new Uint8Array(MAX_SKETCH_BYTES);
/** Stands in for each group that has only a list. */
const standIn = new HyperLogLog();

const createSketch = (): HyperLogLog => new HyperLogLog();
const addRegister = (sketch: HyperLogLog, register: number): void => sketch.addRegister(register);

function fillStandIn(registers: Float64Array, count: number): HyperLogLog {
  standIn.clear();
  for (let index = 0; index < count; index++) standIn.addRegister(registers[index]);
  return standIn;
}

/** approx_count_distinct and hll_sketch. The partial is the sketch as Redis stores it. */
export class DistinctSketches implements Accumulator {
  private sketches = new GroupSketches(createSketch, addRegister);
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
    this.sketches = new GroupSketches(createSketch, addRegister);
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
    const addList = (registers: Float64Array, count: number): void => {
      for (let index = 0; index < count; index++) all.addRegister(registers[index]);
    };
    for (const sketch of this.sketches.sketches) all.merge(sketch);
    for (let group = 0; group < this.groupCount; group++) this.sketches.withList(group, addList);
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
      vector.appendBytes(encoded, 0, writeSketch(this.view(groups[index]), encoded));
    return { rowCount: groups.length, vectors: [vector] };
  }

  absorb({ vectors: [partial] }: Frame, groups: Int32Array): void {
    this.values = undefined;
    for (let index = 0; index < groups.length; index++) {
      const registers = readRegisters(bytesAt(partial, index));
      for (let at = 0; at < registers.length; at++) this.sketches.add(groups[index], registers[at]);
    }
  }

  result(groups: Int32Array): Vector {
    return this.givesEstimate
      ? vectorOver(groups, 'int64', (group) => this.view(group).estimate())
      : this.partial(groups).vectors[0];
  }

  /** Valid until the next call. */
  private view(group: number): HyperLogLog {
    return this.sketches.findSketch(group) ?? this.sketches.withList(group, fillStandIn);
  }
}
