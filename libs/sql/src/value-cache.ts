import {
  allRows,
  frameSizeBytes,
  KeyTable,
  rowsWhere,
  takeVector,
  type Vector,
  VectorBuilder,
} from '@tidemark/formats';
import type { RowExpression } from './plan/types.ts';

const MAX_KEYS = 180_000;
const MAX_BYTES = 16 << 20;
/** A cache is judged after this many rows, and again whenever it is full. */
const TRIAL_ROWS = 1 << 16;
/** One that knew less than this share of its rows costs more than it saves, and is set aside for a while. */
const MIN_HIT_SHARE = 0.25;
const SKIPPED_ROWS = 1 << 22;

type Evaluate = (rows: Int32Array) => Promise<readonly Vector[]>;

interface Known {
  keys: KeyTable;
  /** For each expression, its value for each key. */
  values: VectorBuilder[];
  rowCount: number;
  missCount: number;
}

const caches = new WeakMap<RowExpression, Map<number, ValueCache>>();

/**
 * Remembers what expressions gave for each input, since URLs, user agents and the like come again and again, and a
 * look-up costs less than a regular expression or a user's function. Every partition in a process shares it.
 */
export class ValueCache {
  private readonly reads: number[];
  private known?: Known;
  private rowsToSkip = 0;

  /** An expression is evaluated either alone, or first among the same others. */
  static of(expressions: readonly RowExpression[]): ValueCache {
    const byCount = caches.get(expressions[0]) ?? new Map<number, ValueCache>();
    const cache = byCount.get(expressions.length) ?? new ValueCache(expressions);
    caches.set(expressions[0], byCount.set(expressions.length, cache));
    return cache;
  }

  private constructor(private readonly expressions: readonly RowExpression[]) {
    this.reads = [...new Set(expressions.flatMap(({ reads }) => reads))];
  }

  /** Gives what `evaluate` would, and asks it only about inputs that are new. */
  async compute(inputs: readonly Vector[], rows: Int32Array, evaluate: Evaluate): Promise<readonly Vector[]> {
    const keys = this.reads.map((input) => inputs[input]);
    this.rowsToSkip -= rows.length;
    // As keys, 0 and -0 are the same, but an expression can tell them apart.
    if (this.rowsToSkip > 0 || keys.length === 0 || keys.some(({ storage }) => storage === 'float64'))
      return evaluate(rows);
    const known = this.open(keys);
    const numbers = known.keys.find(keys, rows);
    const missing = rowsWhere(allRows(rows.length), (index) => numbers[index] < 0);
    if (missing.length > 0) {
      const missingRows = missing.map((index) => rows[index]);
      const learnt = await this.learn(known, keys, missingRows, evaluate);
      for (let at = 0; at < missing.length; at++) numbers[missing[at]] = learnt[at];
    }
    this.judge(known, rows.length);
    return known.values.map((values) => takeVector(values, numbers));
  }

  private open(keys: readonly Vector[]): Known {
    this.known ??= {
      keys: new KeyTable(keys.map(({ storage }) => storage)),
      values: this.expressions.map(({ type }) => new VectorBuilder(type.storage)),
      rowCount: 0,
      missCount: 0,
    };
    return this.known;
  }

  /** Returns the number of each row's key. */
  private async learn(
    known: Known,
    keys: readonly Vector[],
    rows: Int32Array,
    evaluate: Evaluate,
  ): Promise<Int32Array> {
    const distinct = listFirsts(new KeyTable(keys.map(({ storage }) => storage)).numbersOf(keys, rows)).map(
      (index) => rows[index],
    );
    const values = await evaluate(distinct);
    // Another partition may have added some of them meanwhile.
    const firstNew = known.keys.rowCount;
    const numbers = known.keys.numbersOf(keys, distinct);
    const sources = new Int32Array(known.keys.rowCount - firstNew);
    for (let at = 0; at < numbers.length; at++) if (numbers[at] >= firstNew) sources[numbers[at] - firstNew] = at;
    for (const [index, vector] of known.values.entries()) vector.appendRows(values[index], sources);
    known.missCount += distinct.length;
    return known.keys.find(keys, rows);
  }

  private judge(known: Known, rowCount: number): void {
    const endsTrial = known.rowCount < TRIAL_ROWS && known.rowCount + rowCount >= TRIAL_ROWS;
    known.rowCount += rowCount;
    const { keys, values } = known;
    const sizeBytes = frameSizeBytes({ rowCount: keys.rowCount, vectors: [...keys.vectors, ...values] });
    const isFull = keys.rowCount > MAX_KEYS || sizeBytes > MAX_BYTES;
    const isPoor = (endsTrial || isFull) && known.missCount > known.rowCount * (1 - MIN_HIT_SHARE);
    if (isPoor) this.rowsToSkip = SKIPPED_ROWS;
    if (isPoor || isFull) this.known = undefined;
  }
}

/** Where each number first appears. */
function listFirsts(numbers: Int32Array): Int32Array {
  const isSeen = new Uint8Array(numbers.length);
  return rowsWhere(allRows(numbers.length), (index) => {
    const isFirst = isSeen[numbers[index]] === 0;
    isSeen[numbers[index]] = 1;
    return isFirst;
  });
}
