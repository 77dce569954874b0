import type { Storage, Vector } from '@tidemark/formats';
import { allRows, decodeFrame, KeyTable, rowsWhere, takeRows, withRoom } from '@tidemark/formats';
import { vectorOver } from './accumulator.ts';
import { type LoggedState, packRecord, unpackRecord } from './changelog.ts';

/** A number for each key, NaN until it is set. A record is one frame: the keys, and then the numbers. */
export class KeyedNumbers implements LoggedState {
  keys: KeyTable;
  values = new Float64Array(0);
  private isChanged = new Uint8Array(0);
  private changed: number[] = [];

  /** `isLive` says whether a key still matters under a watermark. */
  constructor(
    private readonly storages: readonly Storage[],
    private readonly isLive: (number: number, watermarkMicros: number) => boolean,
  ) {
    this.keys = new KeyTable(storages);
  }

  /** The number of each row's key, adding those that are new. */
  numbersOf(keys: readonly Vector[], rows: Int32Array): Int32Array {
    const known = this.keys.rowCount;
    const numbers = this.keys.numbersOf(keys, rows);
    this.values = withRoom(this.values, this.keys.rowCount).fill(Number.NaN, known, this.keys.rowCount);
    this.isChanged = withRoom(this.isChanged, this.keys.rowCount);
    return numbers;
  }

  set(number: number, value: number): void {
    this.values[number] = value;
    if (this.isChanged[number] === 0) this.changed.push(number);
    this.isChanged[number] = 1;
  }

  replay(record: Uint8Array): void {
    const { rowCount, vectors } = decodeFrame(unpackRecord(record).parts[0]);
    const { doubles } = vectors[this.storages.length];
    const numbers = this.numbersOf(vectors.slice(0, -1), allRows(rowCount));
    for (let row = 0; row < rowCount; row++) this.values[numbers[row]] = doubles[row];
  }

  takeChanges(): Uint8Array | undefined {
    const changed = Int32Array.from(this.changed);
    for (const number of changed) this.isChanged[number] = 0;
    this.changed = [];
    return changed.length > 0 ? this.recordOf(changed) : undefined;
  }

  compact(watermarkMicros: number): Uint8Array {
    const live = rowsWhere(allRows(this.keys.rowCount), (number) => this.isLive(number, watermarkMicros));
    const record = this.recordOf(live);
    if (live.length === this.keys.rowCount) return record;
    this.keys = new KeyTable(this.storages);
    this.values = new Float64Array(0);
    this.isChanged = new Uint8Array(0);
    this.replay(record);
    return record;
  }

  private recordOf(numbers: Int32Array): Uint8Array {
    const vectors = [
      ...takeRows(this.keys, numbers).vectors,
      vectorOver(numbers, 'float64', (number) => this.values[number]),
    ];
    return packRecord({}, [{ rowCount: numbers.length, vectors }]);
  }
}
