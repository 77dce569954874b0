import type { Storage, Vector } from '@tidemark/formats';
import { rowsWhere } from '@tidemark/formats';
import type { LoggedState } from '../../state/changelog.ts';
import { KeyedNumbers } from '../../state/keyed-numbers.ts';

export interface SeenKeys {
  readonly state: LoggedState;
  /** The rows whose keys are new, or were forgotten. `micros` are the frame's event times. */
  firsts(
    keys: readonly Vector[],
    rows: Int32Array,
    micros: Float64Array | undefined,
    watermarkMicros: number,
  ): Int32Array;
}

/** Keeps each key with the time of its first event. */
export class ExactDedupe implements SeenKeys {
  readonly state: KeyedNumbers;

  constructor(
    storages: readonly Storage[],
    private readonly withinMicros: number,
  ) {
    this.state = new KeyedNumbers(storages, (number, watermarkMicros) => this.remembers(number, watermarkMicros));
  }

  firsts(
    keys: readonly Vector[],
    rows: Int32Array,
    micros: Float64Array | undefined,
    watermarkMicros: number,
  ): Int32Array {
    const numbers = this.state.numbersOf(keys, rows);
    return rowsWhere(rows, (row, index) => {
      if (this.remembers(numbers[index], watermarkMicros)) return false;
      this.state.set(numbers[index], micros?.[row] ?? 0);
      return true;
    });
  }

  private remembers(number: number, watermarkMicros: number): boolean {
    return this.state.values[number] + this.withinMicros > watermarkMicros;
  }
}
