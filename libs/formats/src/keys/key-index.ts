import { makeIfAddressesAllow, WasmInstance } from '@tidemark/common';
import code from '../../assembly/key-index.wasm';
import { allRows, type Vector, WORDS_PER_VALUE } from '../frames/vector.ts';
import { takeVector } from '../frames/vector-builder.ts';

/** A larger index gets a memory of its own, which costs about 0.1 ms. Smaller ones take turns in one. */
const MAX_SHARING_BYTES = 300 << 10;
const MAX_SPARES = 4;
const SHARED_HOME_BYTES = 16 << 20;
/** Growing a home slows the thread, and a large one prompts collections. So an index moves once, and only a large home is grown. */
const [SMALL_HOME_BYTES, LARGE_HOME_BYTES] = [2 << 20, 36 << 20];
/** For the keys that are being looked up, and the module's own arrays. */
const WORKING_BYTES = 768 << 10;
/** Rows are gathered first, where copying all from the first to the last would take more than this many for each. */
const MAX_ROWS_COPIED_FOR_ONE = 16;
const MAX_COPIED_BYTES = 128 << 10;
const MAX_LOAD = 0.7;
const MIN_SLOT_BITS = 3;

type Constant = { value: number };

interface Exports {
  MAX_ROWS: Constant;
  rows: Constant;
  numbers: Constant;
  addedRows: Constant;
  clear(slotBits: number, hashBits: number): void;
  measureTable(): number;
  placeTable(sizeBytes: number): number;
  areRowsAscending(count: number): number;
  begin(columnCount: number, sizeBytes: number): number;
  addColumn(widthBytes: number, nulls: number, offsets: number, values: number): void;
  lookUp(rowCount: number, mayAdd: boolean): number;
}

type Home = WasmInstance<Exports>;

function refuseToGrow(): never {
  throw new RangeError('an index of keys needs more memory than there is, or more than 4 GB');
}

function createHome(sizeBytes: number): Home {
  return new WasmInstance(code, sizeBytes, { 'key-slots': { refuseToGrow } });
}

let shared: Home | undefined;
/** The index that is in the shared memory. */
let tenant: KeyIndex | undefined;
/** The memories of dropped indexes. Their pages have been touched, so they cost less than new ones until they are collected. */
const spares: WeakRef<Home>[] = [];

/** A small home must leave the table room to double. */
function chooseHomeBytes(tableBytes: number): number {
  return tableBytes * 2 + WORKING_BYTES <= SMALL_HOME_BYTES ? SMALL_HOME_BYTES : LARGE_HOME_BYTES;
}

function takeHome(sizeBytes: number): Home | undefined {
  // A memory never shrinks, so a small index must not keep a large one alive.
  const at = spares.findLastIndex((spare) => spare.deref()?.bytes.length === sizeBytes);
  return (at >= 0 && spares.splice(at, 1)[0].deref()) || makeIfAddressesAllow(() => createHome(sizeBytes));
}

function leaveHome(home?: Home): void {
  if (home && spares.push(new WeakRef(home)) > MAX_SPARES) spares.shift();
}

function viewTable(home: Home, sizeBytes = home.exports.measureTable()): Uint8Array {
  const start = home.exports.placeTable(sizeBytes);
  return home.bytes.subarray(start, start + sizeBytes);
}

function viewWords(home: Home, { value: address }: Constant, count: number): Int32Array {
  return home.words.subarray(address / 4, address / 4 + count);
}

/** At least what `copyColumns` writes, and what the keys take once they are serialised. */
function measureColumns(keys: readonly Vector[], from: number, to: number): number {
  let sizeBytes = 0;
  for (const { storage, offsets } of keys) {
    const valueBytes = storage === 'bytes' ? offsets[to] - offsets[from] : (to - from) * WORDS_PER_VALUE[storage] * 4;
    sizeBytes += valueBytes + (to - from) * 5 + 8;
  }
  return sizeBytes;
}

/** WebAssembly reads only its own memory. Each address that it gets is the one that row 0 would have. */
function copyColumns(home: Home, keys: readonly Vector[], from: number, to: number): void {
  let at = home.exports.begin(keys.length, measureColumns(keys, from, to));
  for (const { storage, nulls, words, offsets, bytes } of keys) {
    const width = WORDS_PER_VALUE[storage];
    const fixed = width === 0 ? offsets.subarray(from, to + 1) : words.subarray(from * width, to * width);
    const nullsAt = at + fixed.byteLength;
    const textAt = nullsAt + to - from;
    home.words.set(fixed, at / 4);
    home.bytes.set(nulls.subarray(from, to), nullsAt);
    if (width === 0) {
      home.bytes.set(bytes.subarray(offsets[from], offsets[to]), textAt);
      home.exports.addColumn(0, nullsAt - from, at - from * 4, textAt - offsets[from]);
    } else home.exports.addColumn(width * 4, nullsAt - from, 0, at - from * width * 4);
    at = (textAt + (width === 0 ? offsets[to] - offsets[from] : 0) + 3) & ~3;
  }
}

/** Is given rows whose keys were new, in memory that is used again. */
export type KeepKeys = (keys: readonly Vector[], rows: Int32Array) => void;

/** A hash table in WebAssembly that numbers keys in order of arrival. Doubles must be canonical. */
export class KeyIndex {
  private own?: Home;
  /** The table, while it is neither in the shared memory nor in its own. */
  private parked?: Uint8Array;
  private hasChanged = true;
  private isStuck = false;

  constructor(
    private readonly expectedCount: number,
    private readonly hashBits: number,
  ) {}

  /** Fills `numbers`. With `keep` it adds the keys that are new, and without it they get -1. */
  lookUp(keys: readonly Vector[], rows: Int32Array, numbers: Int32Array, keep?: KeepKeys): void {
    for (let done = 0; done < rows.length; )
      done += this.lookUpSome(keys, rows.subarray(done), numbers.subarray(done), keep);
  }

  /** Hands its memory on, and so loses its keys. */
  release(): void {
    if (tenant === this) tenant = undefined;
    leaveHome(this.own);
    this.own = undefined;
  }

  /** Returns how many of the rows it has done. */
  private lookUpSome(keys: readonly Vector[], given: Int32Array, numbers: Int32Array, keep?: KeepKeys): number {
    const home = this.enter();
    const { exports } = home;
    const rows = given.subarray(0, exports.MAX_ROWS.value);
    let count = rows.length;
    home.words.set(rows, exports.rows.value / 4);
    if (rows[count - 1] - rows[0] > count * MAX_ROWS_COPIED_FOR_ONE || !exports.areRowsAscending(count)) {
      const gathered = keys.map((key) => takeVector(key, rows));
      this.lookUp(gathered, allRows(count), numbers, keep);
      return count;
    }
    while (count > 1 && measureColumns(keys, rows[0], rows[count - 1] + 1) > MAX_COPIED_BYTES) count >>= 1;
    copyColumns(home, keys, rows[0], rows[count - 1] + 1);
    const addedCount = exports.lookUp(count, keep !== undefined);
    numbers.set(viewWords(home, exports.numbers, count));
    this.hasChanged ||= addedCount > 0;
    // Where all are new, their own rows may be known to be consecutive, and those are copied faster.
    if (addedCount === count) keep?.(keys, rows.subarray(0, count));
    else if (addedCount > 0) keep?.(keys, viewWords(home, exports.addedRows, addedCount));
    return count;
  }

  /** The memory that has the table. */
  private enter(): Home {
    const { own } = this;
    if (own) {
      const isCramped = chooseHomeBytes(own.exports.measureTable()) > own.bytes.length;
      return (isCramped && this.moveOut(viewTable(own))) || own;
    }
    shared ??= createHome(SHARED_HOME_BYTES);
    const table = tenant === this ? viewTable(shared) : this.parked;
    const moved = (table?.length ?? this.expectedCount * 32) > MAX_SHARING_BYTES && this.moveOut(table);
    if (moved || tenant === this) return moved || shared;
    tenant?.park(shared);
    tenant = this;
    this.fill(shared, table);
    return shared;
  }

  /** An index that gets no new home stays where it is for good, which is only slower. */
  private moveOut(table?: Uint8Array): Home | undefined {
    const home = this.isStuck ? undefined : takeHome(chooseHomeBytes(table?.length ?? this.expectedCount * 48));
    this.isStuck = !home;
    if (!home) return undefined;
    this.fill(home, table);
    this.release();
    this.own = home;
    this.parked = undefined;
    return home;
  }

  private fill(home: Home, table?: Uint8Array): void {
    const slotBits = Math.max(MIN_SLOT_BITS, Math.ceil(Math.log2(this.expectedCount / MAX_LOAD + 1)));
    if (table) viewTable(home, table.length).set(table);
    else home.exports.clear(slotBits, this.hashBits);
  }

  private park(home: Home): void {
    if (!this.hasChanged) return;
    const table = viewTable(home);
    if (this.parked?.length === table.length) this.parked.set(table);
    else this.parked = new Uint8Array(table);
    this.hasChanged = false;
  }
}
