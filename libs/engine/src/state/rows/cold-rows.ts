// Rows by key that memory has no room for: a log-structured merge tree on the keys' hashes. A run is what was moved out at
// one time, or several such merged. Runs are listed from the oldest, so the rows of a key come back in the order they came.

import type { Storage } from '@tidemark/formats';
import { allRows } from '@tidemark/formats';
import { decodeRows, encodeRows } from '../row-codec.ts';
import type { Spill } from '../spill.ts';
import { ColdChunk, EntryList } from './cold-chunk.ts';
import { sortValues } from './sort-rows.ts';
import type { TimedRows } from './timed-rows.ts';
import { takeTimedRows } from './timed-rows.ts';

const CHUNK_BYTES = { least: 2 << 10, most: 1 << 20 };
/** A run is merged with the newer ones once they are this many times its size. */
const MERGE_RATIO = 3;
const HASH_COUNT = 2 ** 32;

type Run = ColdChunk[];

/** Picks the rows that are still needed, ascending, from all those that some runs have for their keys. */
export type Pruner = (rows: TimedRows) => Int32Array;

export interface RowSource {
  take(rows: Int32Array): TimedRows;
  /** The memory that `take` would need. */
  measure(rows: Int32Array): number;
}

const measureRun = (run: Run): number => run.reduce((size, { sizeBytes }) => size + sizeBytes, 0);

/** Each hash once, ascending. */
export function listDistinct(hashes: Int32Array): Int32Array {
  const { values } = sortValues(new Float64Array(hashes));
  const distinct = new Int32Array(values.length);
  let count = 0;
  for (let index = 0; index < values.length; index++)
    if (count === 0 || values[index] !== distinct[count - 1]) distinct[count++] = values[index];
  return distinct.subarray(0, count);
}

function sortByHash(hashes: Int32Array, rows: Int32Array): Int32Array {
  const values = new Float64Array(rows.length);
  for (let index = 0; index < rows.length; index++) values[index] = hashes[rows[index]];
  return sortValues(values).rows.map((index) => rows[index]);
}

export class ColdRows {
  sizeBytes = 0;
  memoryBytes = 0;
  private runs: Run[] = [];
  private keptFromMicros = Number.NEGATIVE_INFINITY;
  private readonly chunkBytes: number;

  constructor(
    private readonly storages: readonly Storage[],
    private readonly spill: Spill,
    private readonly prune?: Pruner,
  ) {
    this.chunkBytes = Math.max(CHUNK_BYTES.least, Math.min(CHUNK_BYTES.most, spill.budgetBytes / 8));
  }

  get isEmpty(): boolean {
    return this.runs.length === 0;
  }

  /** Takes these of the rows, which ascend. */
  add(all: RowSource, hashes: Int32Array, rows: Int32Array): void {
    const order = sortByHash(hashes, rows);
    const chunkRows = Math.ceil((this.chunkBytes * rows.length) / all.measure(rows));
    const run: Run = [];
    for (let from = 0; from < order.length; from += chunkRows) {
      const some = order.subarray(from, from + chunkRows);
      const { frame, times } = all.take(some);
      const entries = { hashes: some.map((row) => hashes[row]), times, rows: encodeRows(frame) };
      run.push(new ColdChunk(entries, allRows(some.length), this.spill));
    }
    this.replace([], run);
    this.mergeNewest();
  }

  /** The rows of these hashes, which are distinct and ascend. */
  recall(hashes: Int32Array): TimedRows {
    const found = new EntryList();
    for (const run of this.runs) for (const chunk of run) chunk.recall(hashes, this.keptFromMicros, found);
    return this.decode(found);
  }

  /** No row before this time will be wanted. */
  expire(keptFromMicros: number): void {
    this.keptFromMicros = keptFromMicros;
    const expired = this.runs.filter((run) => run.every(({ latestMicros }) => latestMicros < keptFromMicros));
    if (expired.length > 0) this.replace(expired, []);
  }

  /** Every row that is still needed, a range of hashes at a time. */
  *scan(): Generator<TimedRows> {
    for (const found of this.scanRuns(this.runs)) {
      const rows = this.decode(found);
      yield this.prune ? takeTimedRows(rows, this.prune(rows)) : rows;
    }
  }

  private *scanRuns(runs: readonly Run[]): Generator<EntryList> {
    const chunks = runs.flat();
    const step = Math.ceil(HASH_COUNT / Math.ceil(measureRun(chunks) / this.chunkBytes));
    for (let low = -HASH_COUNT / 2; low < HASH_COUNT / 2; low += step) {
      const found = new EntryList();
      for (const chunk of chunks) chunk.scan(low, low + step, this.keptFromMicros, found);
      if (found.rows.length > 0) yield found;
    }
  }

  private mergeNewest(): void {
    const sizes = this.runs.map(measureRun);
    let newerBytes = this.sizeBytes;
    const first = sizes.findIndex((sizeBytes) => {
      newerBytes -= sizeBytes;
      return newerBytes >= MERGE_RATIO * sizeBytes;
    });
    if (first < 0) return;
    const parts = this.runs.slice(first);
    const merged: Run = [];
    for (const found of this.scanRuns(parts)) {
      const kept = this.prune?.(this.decode(found)) ?? allRows(found.rows.length);
      if (kept.length > 0) merged.push(new ColdChunk(found, sortByHash(found.hashes, kept), this.spill));
    }
    this.replace(parts, merged);
  }

  private replace(removed: readonly Run[], added: Run): void {
    for (const chunk of removed.flat()) chunk.free(this.spill);
    this.runs = [...this.runs.filter((run) => !removed.includes(run)), ...(added.length > 0 ? [added] : [])];
    const chunks = this.runs.flat();
    this.sizeBytes = measureRun(chunks);
    this.memoryBytes = chunks.reduce((size, { memoryBytes }) => size + memoryBytes, 0);
  }

  private decode({ rows, times }: EntryList): TimedRows {
    return { frame: decodeRows(this.storages, rows, rows.length), times: times.subarray(0, rows.length) };
  }
}
