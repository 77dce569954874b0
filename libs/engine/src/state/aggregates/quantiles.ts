import {
  bytesAt,
  type Cell,
  type ColumnType,
  type Frame,
  int64AsNumber,
  integerAt,
  TWO_TO_32,
  type Vector,
  VectorBuilder,
  valueJson,
  withRoom,
} from '@tidemark/formats';
import { encodeQuantiles, mergeEncodedQuantiles, QuantileSketch } from '@tidemark/sketches';
import { type Accumulator, vectorOver } from '../accumulator.ts';
import { Extreme } from './extremes.ts';

/** The rows of a batch that may be their group's least or greatest, and those groups. */
let edgeRows = new Int32Array(0);
let edgeGroups = new Int32Array(0);

/** Exact up to 2^53, and without a bigint beyond. A decimal stays scaled. */
function numberAt({ storage, doubles, words }: Vector, row: number): number {
  if (storage === 'float64') return doubles[row];
  if (storage === 'int64') return int64AsNumber(words, row);
  const high = int64AsNumber(words, row * 2 + 1);
  return (high * TWO_TO_32 + (words[row * 4 + 1] >>> 0)) * TWO_TO_32 + (words[row * 4] >>> 0);
}

/** An estimate as an integer between the exact extremes. */
function integerOf(estimate: number, fraction: number, least: number | bigint, greatest: number | bigint): Cell {
  if (fraction === 0 || estimate <= least) return least;
  if (fraction === 1 || estimate >= greatest) return greatest;
  // Towards zero, because a bucket that holds only one integer starts with it.
  const whole = Math.trunc(estimate);
  return Number.isSafeInteger(whole) ? whole : BigInt(whole);
}

/**
 * approx_quantile: a value of the argument's type, or for a list of fractions the text of a JSON array.
 * The partial is the encoded sketch and then, unless the argument is a double, the least and the greatest value.
 */
export class Quantiles implements Accumulator {
  private readonly sketches: QuantileSketch[] = [];
  /** A sketch holds doubles, which could round a large integer past the true extremes, or out of its type. */
  private readonly extremes: Extreme[];
  private readonly fractions: readonly number[];
  private readonly givesList: boolean;

  constructor(
    fractions: number | readonly number[],
    private readonly argument: ColumnType,
    private readonly resultType: ColumnType,
  ) {
    const { storage } = argument;
    this.extremes = storage === 'float64' ? [] : [new Extreme([storage], -1), new Extreme([storage], 1)];
    this.fractions = [fractions].flat();
    this.givesList = typeof fractions !== 'number';
  }

  grow(groupCount: number): void {
    while (this.sketches.length < groupCount) this.sketches.push(new QuantileSketch());
    for (const extreme of this.extremes) extreme.grow(groupCount);
  }

  add(args: readonly Vector[], rows: Int32Array, groups: Int32Array): void {
    const [values] = args;
    edgeRows = withRoom(edgeRows, rows.length);
    edgeGroups = withRoom(edgeGroups, rows.length);
    let edgeCount = 0;
    for (let index = 0; index < rows.length; index++) {
      if (values.nulls[rows[index]] !== 0) continue;
      const value = numberAt(values, rows[index]);
      const sketch = this.sketches[groups[index]];
      sketch.add(value);
      if (value !== sketch.min && value !== sketch.max) continue;
      edgeRows[edgeCount] = rows[index];
      edgeGroups[edgeCount++] = groups[index];
    }
    for (const extreme of this.extremes) extreme.add(args, edgeRows.subarray(0, edgeCount), edgeGroups);
  }

  partial(groups: Int32Array): Frame {
    const encoded = vectorOver(groups, 'bytes', (group) => encodeQuantiles(this.sketches[group]));
    return { rowCount: groups.length, vectors: [encoded, ...this.extremes.map((extreme) => extreme.result(groups))] };
  }

  absorb({ rowCount, vectors: [encoded, ...extremes] }: Frame, groups: Int32Array): void {
    for (let index = 0; index < groups.length; index++)
      mergeEncodedQuantiles(this.sketches[groups[index]], bytesAt(encoded, index));
    for (const [index, extreme] of this.extremes.entries())
      extreme.absorb({ rowCount, vectors: [extremes[index]] }, groups);
  }

  result(groups: Int32Array): Vector {
    const [least, greatest] = this.extremes.map((extreme) => extreme.result(groups));
    const results = new VectorBuilder(this.resultType.storage, groups.length);
    const listed = new VectorBuilder(this.argument.storage);
    for (let index = 0; index < groups.length; index++) {
      const cells = this.sketches[groups[index]]
        .quantiles(this.fractions)
        ?.map((estimate, at) =>
          least
            ? integerOf(estimate, this.fractions[at], integerAt(least, index), integerAt(greatest, index))
            : estimate,
        );
      if (!cells) results.appendNull();
      else results.append(this.givesList ? this.listJson(cells, listed) : cells[0]);
    }
    return results;
  }

  private listJson(cells: readonly Cell[], scratch: VectorBuilder): string {
    scratch.length = 0;
    for (const cell of cells) scratch.append(cell);
    return `[${cells.map((_, row) => valueJson(this.argument, scratch, row)).join(',')}]`;
  }
}
