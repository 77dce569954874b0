import { withRoom } from '@tidemark/formats';

/** A group gets a sketch once it has more values than this. */
export const MAX_LISTED = 32;
const NONE = -1;

const listed = new Float64Array(MAX_LISTED);

/**
 * A sketch for each group. Most groups have few values, and an object for each would cost more than all their work, so
 * those keep the values themselves, as lists in shared arrays.
 */
export class GroupSketches<Sketch> {
  readonly sketches: Sketch[] = [];
  /** For each group, the length of its list; or below zero, the complement of its sketch's index. */
  private lengths = new Int32Array(0);
  private heads = new Int32Array(0);
  private values = new Float64Array(0);
  private next = new Int32Array(0);
  private usedCount = 0;
  /** The first of the items that groups have left behind. */
  private free = NONE;

  constructor(
    private readonly create: () => Sketch,
    private readonly addTo: (sketch: Sketch, value: number) => void,
  ) {}

  grow(groupCount: number): void {
    this.lengths = withRoom(this.lengths, groupCount);
    this.heads = withRoom(this.heads, groupCount);
  }

  add(group: number, value: number): void {
    const length = this.lengths[group];
    if (length < 0 || length === MAX_LISTED) {
      this.addTo(this.ensureSketch(group), value);
      return;
    }
    const item = this.takeItem();
    this.values[item] = value;
    this.next[item] = this.heads[group];
    this.heads[group] = item;
    this.lengths[group] = length + 1;
  }

  /** Undefined while the group has a list. */
  findSketch(group: number): Sketch | undefined {
    return this.lengths[group] < 0 ? this.sketches[~this.lengths[group]] : undefined;
  }

  ensureSketch(group: number): Sketch {
    const length = this.lengths[group];
    if (length < 0) return this.sketches[~length];
    const sketch = this.create();
    for (let left = length, item = this.heads[group]; left > 0; left--) {
      const following = this.next[item];
      this.addTo(sketch, this.values[item]);
      this.next[item] = this.free;
      this.free = item;
      item = following;
    }
    this.lengths[group] = ~(this.sketches.push(sketch) - 1);
    return sketch;
  }

  /** Gives `read` a group's list, ascending with NaN last, in memory that is used again. */
  withList<Result>(group: number, read: (values: Float64Array, count: number) => Result): Result {
    const count = Math.max(0, this.lengths[group]);
    for (let index = 0, item = this.heads[group]; index < count; index++, item = this.next[item]) {
      const value = this.values[item];
      let at = index;
      for (; at > 0 && !Number.isNaN(value) && !(listed[at - 1] <= value); at--) listed[at] = listed[at - 1];
      listed[at] = value;
    }
    return read(listed, count);
  }

  private takeItem(): number {
    const item = this.free;
    if (item !== NONE) {
      this.free = this.next[item];
      return item;
    }
    if (this.usedCount === this.next.length) {
      this.values = withRoom(this.values, this.usedCount + 1);
      this.next = withRoom(this.next, this.usedCount + 1);
    }
    return this.usedCount++;
  }
}
