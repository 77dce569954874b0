// Rows on disk, in the order of their keys' hashes. Chunks are scratch space, so no later run reads this format.
//
//   entry   i32 hash | i32 length of the row | f64 time | the row, as `row-codec.ts` has it
//
// Memory holds the first hash of each page, and a Bloom filter that saves most reads for keys that are not there.

import { ByteCopier, mix, STRIDE_BYTES, type Vector, VectorBuilder, viewBytes, withRoom } from '@tidemark/formats';
import { HashFilter } from '../keys/hash-filter.ts';
import type { Block, Spill } from '../spill.ts';

const HEADER_BYTES = 16;
/** A page ends at the first new hash after this much. */
const PAGE_BYTES = 1024;
/** One read of a whole chunk costs about as much as reads of this share of its pages. */
const WHOLE_READ_SHARE = 1 / 6;

/** Encoded rows, each with its hash and its time. */
export interface Entries {
  hashes: Int32Array;
  times: Float64Array;
  rows: Vector;
}

export class EntryList implements Entries {
  hashes = new Int32Array(64);
  times = new Float64Array(64);
  readonly rows = new VectorBuilder('bytes');

  /** Copies the entries whose hashes pass, and that are not before `fromMicros`. The hashes are tried in ascending order. */
  collect(bytes: Uint8Array, fromMicros: number, isWanted: (hash: number) => boolean): void {
    const { rows } = this;
    const most = Math.ceil(bytes.length / HEADER_BYTES);
    rows.reserveRows(most);
    rows.reserveBytes(bytes.length + STRIDE_BYTES);
    this.hashes = withRoom(this.hashes, rows.length + most);
    this.times = withRoom(this.times, rows.length + most);
    const view = viewBytes(bytes);
    const copier = new ByteCopier(bytes, rows.bytes);
    for (let at = 0, end = 0; at < bytes.length; at = end) {
      end = at + HEADER_BYTES + view.getInt32(at + 4, true);
      const hash = view.getInt32(at, true);
      if (!isWanted(hash) || view.getFloat64(at + 8, true) < fromMicros) continue;
      const row = rows.length++;
      this.hashes[row] = hash;
      this.times[row] = view.getFloat64(at + 8, true);
      rows.offsets[row + 1] = copier.copy(at + HEADER_BYTES, end, rows.offsets[row]);
    }
  }
}

/** The first index at which the ascending hashes are above this one. */
function findFirstAbove(hashes: Int32Array, hash: number): number {
  let [low, high] = [0, hashes.length];
  while (low < high) {
    const middle = (low + high) >>> 1;
    if (hashes[middle] <= hash) low = middle + 1;
    else high = middle;
  }
  return low;
}

/** A chunk's hashes lie close together, and its filter needs them spread. */
const spread = (hash: number): number => mix(hash, 0x2545f491);

export class ColdChunk {
  readonly latestMicros: number = Number.NEGATIVE_INFINITY;
  private readonly block: Block;
  private readonly firstHashes: Int32Array;
  private readonly lastHash: number;
  /** Where each page begins, and the last ends. */
  private readonly starts: Int32Array;
  private readonly filter: HashFilter;

  /** `order` lists some of the entries by ascending hash. */
  constructor({ hashes, times, rows }: Entries, order: Int32Array, spill: Spill) {
    const { offsets } = rows;
    const sizeBytes = order.reduce((size, row) => size + HEADER_BYTES + offsets[row + 1] - offsets[row], 0);
    const bytes = new Uint8Array(sizeBytes + STRIDE_BYTES);
    const [view, copier] = [viewBytes(bytes), new ByteCopier(rows.bytes, bytes)];
    const [firstHashes, starts] = [[hashes[order[0]]], [0]];
    this.filter = HashFilter.createFor(order.length);
    for (let index = 0, at = 0; index < order.length; index++) {
      const row = order[index];
      const hash = hashes[row];
      if (at - starts[starts.length - 1] >= PAGE_BYTES && hash !== hashes[order[index - 1]]) {
        firstHashes.push(hash);
        starts.push(at);
      }
      this.filter.add(spread(hash));
      if (times[row] > this.latestMicros) this.latestMicros = times[row];
      view.setInt32(at, hash, true);
      view.setInt32(at + 4, offsets[row + 1] - offsets[row], true);
      view.setFloat64(at + 8, times[row], true);
      at = copier.copy(offsets[row], offsets[row + 1], at + HEADER_BYTES);
    }
    this.firstHashes = Int32Array.from(firstHashes);
    this.lastHash = hashes[order[order.length - 1]];
    this.starts = Int32Array.from([...starts, sizeBytes]);
    this.block = spill.write([bytes.subarray(0, sizeBytes)]);
  }

  get sizeBytes(): number {
    return this.block.length;
  }

  get memoryBytes(): number {
    return this.filter.words.byteLength + 2 * this.starts.byteLength;
  }

  /** Collects the entries of these hashes, which are distinct and ascend. */
  recall(hashes: Int32Array, fromMicros: number, found: EntryList): void {
    const { firstHashes, filter } = this;
    const [likely, pages]: number[][] = [[], []];
    const inRange = hashes.subarray(findFirstAbove(hashes, firstHashes[0] - 1), findFirstAbove(hashes, this.lastHash));
    if (inRange.length === 0) return;
    const passed = new Int32Array(inRange.length);
    for (const index of passed.subarray(0, filter.sift(inRange.map(spread), 0, inRange.length, passed))) {
      likely.push(inRange[index]);
      const page = findFirstAbove(firstHashes, inRange[index]) - 1;
      if (page !== pages.at(-1)) pages.push(page);
    }
    let next = 0;
    const isWanted = (hash: number): boolean => {
      while (next < likely.length - 1 && likely[next] < hash) next++;
      return likely[next] === hash;
    };
    if (pages.length > firstHashes.length * WHOLE_READ_SHARE)
      found.collect(this.readPages(pages[0], pages[pages.length - 1] + 1), fromMicros, isWanted);
    else for (const page of pages) found.collect(this.readPages(page, page + 1), fromMicros, isWanted);
  }

  /** Collects the entries whose hashes are from `low` up to, but not including, `high`. */
  scan(low: number, high: number, fromMicros: number, found: EntryList): void {
    const { firstHashes } = this;
    if (low > this.lastHash || high <= firstHashes[0]) return;
    const bytes = this.readPages(
      Math.max(0, findFirstAbove(firstHashes, low) - 1),
      findFirstAbove(firstHashes, high - 1),
    );
    found.collect(bytes, fromMicros, (hash) => hash >= low && hash < high);
  }

  free(spill: Spill): void {
    spill.free(this.block);
  }

  private readPages(first: number, end: number): Uint8Array {
    return this.block.read(this.starts[first], this.starts[end]);
  }
}
