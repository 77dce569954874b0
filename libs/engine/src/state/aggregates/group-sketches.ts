import { withRoom } from '@tidemark/formats';

const NONE = -1;
const MIN_BLOCK_VALUES = 2;
const SIZE_CLASSES = 16;
/** More values than this are sorted faster by the built-in sort. */
const MAX_INSERTED = 48;

export interface SketchKind<Sketch> {
  /** A group gets a sketch once it has more values than this, which is a power of two. */
  maxListed: number;
  create(): Sketch;
  add(sketch: Sketch, value: number): void;
}

/** A list of this length has a block of 2 to this power. */
function findSizeClass(length: number): number {
  return 32 - Math.clz32((length - 1) | 1);
}

/** Ascending, with NaN last. It is quick on values that are in order already. */
function sortRange(values: Float64Array, start: number, end: number): void {
  let next = start + 1;
  while (next < end && values[next - 1] <= values[next]) next++;
  if (end - next > MAX_INSERTED) {
    values.subarray(start, end).sort();
    return;
  }
  for (; next < end; next++) {
    const value = values[next];
    if (Number.isNaN(value)) continue;
    let at = next;
    for (; at > start && !(values[at - 1] <= value); at--) values[at] = values[at - 1];
    values[at] = value;
  }
}

/**
 * A sketch for each group. Most groups have few values, and an object for each would cost more than all their work, so
 * those keep the values themselves. Each such list is a block of one shared array, and moves to one twice as large when full.
 */
export class GroupSketches<Sketch> {
  readonly sketches: Sketch[] = [];
  /** The blocks. It is replaced as it grows. */
  values = new Float64Array(0);
  /** Two for each group: the length of its list and where it starts, or only the complement of its sketch's index. */
  private places = new Int32Array(0);
  private usedCount = 0;
  /** For each size class, the first block that is free. It begins with the start of the next. */
  private readonly free = new Int32Array(SIZE_CLASSES).fill(NONE);

  constructor(private readonly kind: SketchKind<Sketch>) {}

  grow(groupCount: number): void {
    this.places = withRoom(this.places, 2 * groupCount);
  }

  add(group: number, value: number): void {
    const { places } = this;
    const length = places[2 * group];
    if (length < 0) this.kind.add(this.sketches[~length], value);
    else if (length === this.kind.maxListed) this.kind.add(this.ensureSketch(group), value);
    else {
      if ((length & (length - 1)) === 0 && length !== 1) this.enlarge(group, length);
      this.values[places[2 * group + 1] + length] = value;
      places[2 * group] = length + 1;
    }
  }

  /** Undefined while the group has a list. */
  findSketch(group: number): Sketch | undefined {
    return this.places[2 * group] < 0 ? this.sketches[~this.places[2 * group]] : undefined;
  }

  ensureSketch(group: number): Sketch {
    const length = this.places[2 * group];
    if (length < 0) return this.sketches[~length];
    const sketch = this.kind.create();
    const start = this.places[2 * group + 1];
    for (let at = start; at < start + length; at++) this.kind.add(sketch, this.values[at]);
    this.freeBlock(start, length);
    this.places[2 * group] = ~(this.sketches.push(sketch) - 1);
    return sketch;
  }

  /** 0 for a group that has a sketch. */
  measureList(group: number): number {
    return Math.max(0, this.places[2 * group]);
  }

  /** Puts a group's list in ascending order, with NaN last, and returns where it starts in `values`. */
  sortList(group: number): number {
    const start = this.places[2 * group + 1];
    sortRange(this.values, start, start + this.measureList(group));
    return start;
  }

  private enlarge(group: number, length: number): void {
    const from = this.places[2 * group + 1];
    const to = this.takeBlock(Math.max(MIN_BLOCK_VALUES, 2 * length));
    const { values } = this;
    for (let at = 0; at < length; at++) values[to + at] = values[from + at];
    this.freeBlock(from, length);
    this.places[2 * group + 1] = to;
  }

  private takeBlock(size: number): number {
    const start = this.free[findSizeClass(size)];
    if (start !== NONE) {
      this.free[findSizeClass(size)] = this.values[start] | 0;
      return start;
    }
    this.usedCount += size;
    if (this.usedCount > this.values.length) this.values = withRoom(this.values, this.usedCount);
    return this.usedCount - size;
  }

  private freeBlock(start: number, length: number): void {
    if (length === 0) return;
    this.values[start] = this.free[findSizeClass(length)];
    this.free[findSizeClass(length)] = start;
  }
}
