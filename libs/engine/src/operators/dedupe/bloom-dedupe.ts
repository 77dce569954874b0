// A Bloom filter cannot forget one key, so there is one for each slice of event time, and it is dropped whole.
//
// A whole record's header lists the slices, and its parts are their filters' bits.
// A change has two parts: the two hashes of each key that was added, as i32, and its slice, as f64.

import type { Vector } from '@tidemark/formats';
import { canonical, hashRows, rowsWhere } from '@tidemark/formats';
import {
  Changelog,
  type Changelogs,
  type ChangelogWrite,
  type LoggedState,
  packRecord,
  unpackRecord,
} from '../../state/changelog.ts';
import type { FilterShape } from './bloom-filter.ts';
import { GrowingBloomFilter } from './bloom-filter.ts';
import type { SeenKeys } from './seen-keys.ts';

/** A key outlives its time by up to one slice. More slices would cost more probes and more bits. */
const SLICES_PER_SPAN = 4;
/** A slice is sized by the one before it, so that a steady stream has few filters to probe. */
const HEADROOM = 1.25;
const SEEDS = [0x243f6a88, 0x13198a2e];

interface RecordHeader {
  slices?: [slice: number, filters: FilterShape[]][];
}

const bytesOf = (array: Int32Array | Float64Array): Uint8Array => new Uint8Array(array.buffer);

export class BloomDedupe implements SeenKeys, LoggedState {
  private readonly changelog: Changelog;
  private readonly slices = new Map<number, GrowingBloomFilter>();
  private readonly widthMicros: number;
  /** How many slices to either side of an event's own are probed. */
  private readonly reach: number;
  private added = { hashes: [] as number[], slices: [] as number[] };

  /** An event's repeat is looked for within `spanMicros` of its time. */
  constructor(
    name: string,
    private readonly withinMicros: number,
    spanMicros: number,
    private readonly falsePositiveRate: number,
    stored: Changelogs,
  ) {
    this.widthMicros = Math.min(Math.ceil(spanMicros / SLICES_PER_SPAN), Number.MAX_SAFE_INTEGER);
    this.reach = Number.isFinite(spanMicros) ? SLICES_PER_SPAN : 0;
    this.changelog = new Changelog(`${name}:seen`, this, stored);
  }

  get sizeBytes(): number {
    return this.changelog.sizeBytes;
  }

  takeWrites(watermarkMicros: number | null): ChangelogWrite[] {
    return this.changelog.takeChange(watermarkMicros);
  }

  firsts(
    keys: readonly Vector[],
    rows: Int32Array,
    micros: Float64Array | undefined,
    watermarkMicros: number,
  ): Int32Array {
    const [first, second] = SEEDS.map((seed) => {
      const hashes = new Int32Array(rows.length).fill(seed);
      for (const key of keys) hashRows(canonical(key), rows, hashes);
      return hashes;
    });
    let probed = { slice: Number.NaN, filters: [] as GrowingBloomFilter[] };
    return rowsWhere(rows, (row, index) => {
      const slice = micros && this.reach > 0 ? Math.floor(micros[row] / this.widthMicros) : 0;
      if (slice !== probed.slice) probed = { slice, filters: this.around(slice, watermarkMicros) };
      for (const filter of probed.filters) if (filter.has(first[index], second[index])) return false;
      if (this.isForgotten(slice, watermarkMicros)) return true;
      this.add(first[index], second[index], slice);
      this.added.hashes.push(first[index], second[index]);
      this.added.slices.push(slice);
      return true;
    });
  }

  replay(record: Uint8Array): void {
    const { header, parts } = unpackRecord<RecordHeader>(record);
    if (header.slices) {
      let part = 0;
      for (const [slice, shapes] of header.slices)
        this.slices.set(
          slice,
          new GrowingBloomFilter(shapes.map((shape) => ({ ...shape, bits: parts[part++].slice() }))),
        );
      return;
    }
    const hashes = new Int32Array(parts[0].slice().buffer);
    for (const [index, slice] of new Float64Array(parts[1].slice().buffer).entries())
      this.add(hashes[index * 2], hashes[index * 2 + 1], slice);
  }

  takeChanges(): Uint8Array | undefined {
    const { hashes, slices } = this.added;
    this.added = { hashes: [], slices: [] };
    if (slices.length === 0) return undefined;
    return packRecord<RecordHeader>({}, [Int32Array.from(hashes), Float64Array.from(slices)].map(bytesOf));
  }

  compact(watermarkMicros: number): Uint8Array {
    // One that is forgotten still sizes the next, which must not depend on when this runs.
    for (const [slice, { filters }] of this.slices)
      if (filters.length === 0 || this.isForgotten(slice + 1, watermarkMicros)) this.slices.delete(slice);
    const slices: RecordHeader['slices'] = [...this.slices].map(([slice, { filters }]) => [
      slice,
      filters.map(({ bits: _, ...shape }) => shape),
    ]);
    const bits = [...this.slices.values()].flatMap(({ filters }) => filters.map((filter) => filter.bits));
    return packRecord<RecordHeader>({ slices }, bits);
  }

  private isForgotten(slice: number, watermarkMicros: number): boolean {
    return (slice + 1) * this.widthMicros + this.withinMicros <= watermarkMicros;
  }

  /** With the slice's own, even while that is empty, since it is about to be added to. */
  private around(slice: number, watermarkMicros: number): GrowingBloomFilter[] {
    const near = Array.from({ length: 2 * this.reach + 1 }, (_, index) => slice - this.reach + index);
    return near
      .filter((other) => !this.isForgotten(other, watermarkMicros))
      .flatMap((other) => (other === slice ? this.filterOf(slice) : (this.slices.get(other) ?? [])));
  }

  private filterOf(slice: number): GrowingBloomFilter {
    const filter = this.slices.get(slice) ?? new GrowingBloomFilter();
    this.slices.set(slice, filter);
    return filter;
  }

  private add(first: number, second: number, slice: number): void {
    const filter = this.filterOf(slice);
    if (filter.isFull) {
      const expectedCount = Math.ceil((this.slices.get(slice - 1)?.count ?? 0) * HEADROOM);
      filter.grow(expectedCount, this.falsePositiveRate / (2 * this.reach + 1));
    }
    filter.add(first, second);
  }
}
