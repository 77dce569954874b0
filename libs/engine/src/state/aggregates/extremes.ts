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
import { type Accumulator, integersOver, vectorOver } from '../accumulator.ts';

const [EMPTY, NUMBER, OBJECT] = [0, 1, 2];

/** One value for each group. Numbers stay unboxed. */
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
    if (this.storage !== 'int64' || this.objects.length > 0)
      return vectorOver(groups, this.storage, (group) => this.get(group));
    const vector = integersOver(groups, 'int64', this.numbers);
    for (let index = 0; index < groups.length; index++)
      vector.nulls[index] = Number(this.forms[groups[index]] === EMPTY);
    return vector;
  }

  private get(group: number): Cell {
    if (this.forms[group] === EMPTY) return null;
    return this.forms[group] === NUMBER ? this.numbers[group] : this.objects[group];
  }
}

/**
 * min and max; with two arguments, arg_min and arg_max. The last argument is compared. Among equals the first to arrive
 * wins, so with two arguments the partial ends with that event's position: panes and sessions merge in other orders.
 */
export class Extreme implements Accumulator {
  private readonly held: Values[];
  private positions = new Float64Array(0);

  constructor(
    storages: readonly Storage[],
    private readonly direction: 1 | -1,
  ) {
    this.held = storages.map((storage) => new Values(storage));
  }

  grow(groupCount: number): void {
    for (const values of this.held) values.grow(groupCount);
    if (this.held.length > 1) this.positions = withRoom(this.positions, groupCount);
  }

  add(args: readonly Vector[], rows: Int32Array, groups: Int32Array, positions?: Float64Array): void {
    const { held } = this;
    const compared = args[held.length - 1];
    const best = held[held.length - 1];
    const order = held.length > 1 ? positions : undefined;
    for (let index = 0; index < rows.length; index++) {
      const row = rows[index];
      const group = groups[index];
      if ((compared.nulls[row] | args[0].nulls[row]) !== 0) continue;
      const lead = best.forms[group] === EMPTY ? 1 : best.compare(compared, row, group) * this.direction;
      if (lead < 0 || (lead === 0 && !(order && order[row] < this.positions[group]))) continue;
      for (let arg = 0; arg < held.length; arg++) held[arg].set(group, args[arg], row);
      if (order) this.positions[group] = order[row];
    }
  }

  partial(groups: Int32Array): Frame {
    const positions = this.held.length > 1 ? [vectorOver(groups, 'float64', (group) => this.positions[group])] : [];
    return { rowCount: groups.length, vectors: [...this.held.map((values) => values.vector(groups)), ...positions] };
  }

  absorb({ rowCount, vectors }: Frame, groups: Int32Array): void {
    this.add(vectors, allRows(rowCount), groups, vectors[this.held.length]?.doubles);
  }

  result(groups: Int32Array): Vector {
    return this.held[0].vector(groups);
  }
}
