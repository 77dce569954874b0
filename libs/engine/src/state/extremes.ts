import {
  allRows,
  type Cell,
  cellAt,
  compareBytes,
  compareDoubles,
  type Frame,
  integerAt,
  type Storage,
  type Vector,
  withRoom,
} from '@tidemark/formats';
import { type Accumulator, vectorOver } from './accumulator.ts';

const [EMPTY, NUMBER, OBJECT] = [0, 1, 2];

/** One value for each group. Numbers stay unboxed, since a maximum of times is replaced by nearly every event. */
class Values {
  forms = new Uint8Array(0);
  private numbers = new Float64Array(0);
  private readonly objects: Cell[] = [];

  constructor(private readonly storage: Storage) {}

  grow(groupCount: number): void {
    this.forms = withRoom(this.forms, groupCount);
    this.numbers = withRoom(this.numbers, groupCount);
  }

  set(group: number, vector: Vector, row: number): void {
    const value = cellAt(vector, row);
    this.forms[group] = typeof value === 'number' ? NUMBER : OBJECT;
    if (typeof value === 'number') this.numbers[group] = value;
    else this.objects[group] = value instanceof Uint8Array ? new Uint8Array(value) : value;
  }

  /** The order of a row's value against the group's, which is not empty. */
  compare(vector: Vector, row: number, group: number): number {
    if (this.storage === 'float64') return compareDoubles(vector.doubles[row], this.numbers[group]);
    const held = this.get(group) ?? 0;
    if (typeof held === 'object')
      return compareBytes(vector.bytes, vector.offsets[row], vector.offsets[row + 1], held, 0, held.length);
    const value = integerAt(vector, row);
    return Number(value > held) - Number(value < held);
  }

  vector(groups: Int32Array): Vector {
    return vectorOver(groups, this.storage, (group) => this.get(group));
  }

  private get(group: number): Cell {
    if (this.forms[group] === EMPTY) return null;
    return this.forms[group] === NUMBER ? this.numbers[group] : this.objects[group];
  }
}

/** min and max; with two arguments, arg_min and arg_max. The last argument is compared, and the first of equals wins. */
export class Extreme implements Accumulator {
  private readonly held: Values[];

  constructor(
    storages: readonly Storage[],
    private readonly direction: 1 | -1,
  ) {
    this.held = storages.map((storage) => new Values(storage));
  }

  grow(groupCount: number): void {
    for (const values of this.held) values.grow(groupCount);
  }

  add(args: readonly Vector[], rows: Int32Array, groups: Int32Array): void {
    const compared = args[args.length - 1];
    const best = this.held[args.length - 1];
    for (let index = 0; index < rows.length; index++) {
      const row = rows[index];
      const group = groups[index];
      if ((compared.nulls[row] | args[0].nulls[row]) !== 0) continue;
      if (best.forms[group] !== EMPTY && best.compare(compared, row, group) * this.direction <= 0) continue;
      for (let arg = 0; arg < args.length; arg++) this.held[arg].set(group, args[arg], row);
    }
  }

  partial(groups: Int32Array): Frame {
    return { rowCount: groups.length, vectors: this.held.map((values) => values.vector(groups)) };
  }

  absorb({ rowCount, vectors }: Frame, groups: Int32Array): void {
    this.add(vectors, allRows(rowCount), groups);
  }

  result(groups: Int32Array): Vector {
    return this.held[0].vector(groups);
  }
}
