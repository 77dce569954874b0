import {
  allRows,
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
} from '@tidemark/formats';
import { type Histogram, QuantileSketch, readHistogram, sharedHistogram, writeHistogram } from '@tidemark/sketches';
import type { Accumulator } from '../accumulator.ts';
import { GroupSketches, type SketchKind } from './group-sketches.ts';
import { createExtreme, haveRanks } from './integer-extreme.ts';

/** A full list is as large as the smallest sketch, and has too few values for any to share a bucket. */
const KIND: SketchKind<QuantileSketch> = {
  maxListed: 128,
  create: () => new QuantileSketch(),
  add: (sketch, value) => sketch.add(value),
};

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
  private readonly sketches = new GroupSketches(KIND);
  /**
   * A sketch holds doubles, which could round a large integer past the true extremes, or out of its type. Until one comes, the
   * sketch's own extremes are exact.
   */
  private extremes: Accumulator[] = [];
  private groupCount = 0;
  private readonly fractions: readonly number[];
  private readonly givesList: boolean;

  constructor(
    fractions: number | readonly number[],
    private readonly argument: ColumnType,
    private readonly resultType: ColumnType,
  ) {
    if (argument.storage === 'int128') this.keepExtremes();
    this.fractions = [fractions].flat();
    this.givesList = typeof fractions !== 'number';
  }

  grow(groupCount: number): void {
    this.groupCount = groupCount;
    this.sketches.grow(groupCount);
    for (const extreme of this.extremes) extreme.grow(groupCount);
  }

  add(args: readonly Vector[], rows: Int32Array, groups: Int32Array): void {
    const [values] = args;
    this.watchSize(args, rows);
    for (let index = 0; index < rows.length; index++)
      if (values.nulls[rows[index]] === 0) this.sketches.add(groups[index], numberAt(values, rows[index]));
    for (const extreme of this.extremes) extreme.add(args, rows, groups);
  }

  partial(groups: Int32Array): Frame {
    const encoded = new VectorBuilder('bytes', groups.length);
    const own = this.isSmall ? [0, 1].map(() => new VectorBuilder('int64', groups.length)) : [];
    for (let index = 0; index < groups.length; index++) {
      const histogram = this.view(groups[index]);
      writeHistogram(histogram, encoded);
      own[0]?.append(histogram.count === 0 ? null : histogram.min);
      own[1]?.append(histogram.count === 0 ? null : histogram.max);
    }
    return { rowCount: groups.length, vectors: [encoded, ...own, ...this.extremes.map((one) => one.result(groups))] };
  }

  absorb({ rowCount, vectors: [encoded, ...extremes] }: Frame, groups: Int32Array): void {
    this.watchSize(extremes, allRows(rowCount));
    for (let index = 0; index < groups.length; index++)
      this.merge(groups[index], readHistogram(bytesAt(encoded, index)));
    for (const [index, extreme] of this.extremes.entries())
      extreme.absorb({ rowCount, vectors: [extremes[index]] }, groups);
  }

  result(groups: Int32Array): Vector {
    const [least, greatest] = this.extremes.map((extreme) => extreme.result(groups));
    const results = new VectorBuilder(this.resultType.storage, groups.length);
    const listed = new VectorBuilder(this.argument.storage);
    const { isSmall } = this;
    const estimate = (histogram: Histogram, fraction: number, index: number): Cell => {
      const value = histogram.quantile(fraction);
      if (least) return integerOf(value, fraction, integerAt(least, index), integerAt(greatest, index));
      return isSmall ? integerOf(value, fraction, histogram.min, histogram.max) : value;
    };
    for (let index = 0; index < groups.length; index++) {
      const histogram = this.view(groups[index]);
      if (histogram.count === 0) results.appendNull();
      else if (!this.givesList) results.append(estimate(histogram, this.fractions[0], index));
      else
        results.append(
          this.listJson(
            this.fractions.map((fraction) => estimate(histogram, fraction, index)),
            listed,
          ),
        );
    }
    return results;
  }

  /** Whether the values are integers, and doubles have held them all exactly. */
  private get isSmall(): boolean {
    return this.argument.storage === 'int64' && this.extremes.length === 0;
  }

  /** Call it before the values are added. */
  private watchSize(columns: readonly Vector[], rows: Int32Array): void {
    if (this.isSmall && !columns.every((column) => haveRanks(column, rows))) this.keepExtremes();
  }

  private keepExtremes(): void {
    const groups = allRows(this.groupCount);
    const [, ...known] = this.partial(groups).vectors;
    this.extremes = [createExtreme([this.argument.storage], -1), createExtreme([this.argument.storage], 1)];
    for (const [index, vector] of known.entries()) {
      this.extremes[index].grow(groups.length);
      this.extremes[index].absorb({ rowCount: groups.length, vectors: [vector] }, groups);
    }
  }

  /** Valid until the next call. */
  private view(group: number): Histogram {
    const { sketches } = this;
    const sketch = sketches.findSketch(group);
    if (sketch) return sketch.toHistogram();
    return sharedHistogram.fill(sketches.values, sketches.sortList(group), sketches.measureList(group));
  }

  private merge(group: number, histogram: Histogram): void {
    const { sketches } = this;
    if (histogram.droppedBits > 0 || histogram.nanCount > 0 || histogram.count > KIND.maxListed) {
      sketches.ensureSketch(group).merge(histogram);
      return;
    }
    for (let bucket = 0; bucket < histogram.size; bucket++)
      for (let left = histogram.counts[bucket]; left > 0; left--) sketches.add(group, histogram.keys[bucket]);
  }

  private listJson(cells: readonly Cell[], scratch: VectorBuilder): string {
    scratch.length = 0;
    for (const cell of cells) scratch.append(cell);
    return `[${cells.map((_, row) => valueJson(this.argument, scratch, row)).join(',')}]`;
  }
}
