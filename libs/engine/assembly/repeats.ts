// Finds which rows of a frame share a key. Its interface is typed in ../src/state/repeats.ts.

const GOLDEN: u64 = (u64(0x9e3779b9) << 32) | 0x7f4a7c15;
const NULL_LENGTH = -1;
/** If seven in eight of this many rows are new, the keys are taken to be too varied. */
const TRIAL_ROWS = 2048;
/** Keys that were made to collide cannot make the search quadratic. */
const MAX_PROBES = 64;
const GAVE_UP = -1;

/** A value, among the rows that earlier columns did not tell apart. */
@unmanaged
class Seen {
  head: u64;
  start: usize;
  length: i32;
  earlierCode: i32;
}

let rows: usize = 0;
let rowCount = 0;
let slots: usize = 0;
let slotBits = 0;
let seen: usize = 0;
/** For each row, the number of its key, in order of arrival; and for each number, the first row that has it. */
export let codes: usize = 0;
export let firstRows: usize = 0;

/** Returns where the host is to put the rows. */
export function begin(count: i32): usize {
  heap.reset();
  rowCount = count;
  slotBits = 33 - clz(count);
  slots = heap.alloc(4 << slotBits);
  seen = heap.alloc(count * 32);
  firstRows = heap.alloc(count << 2);
  codes = heap.alloc(count << 2);
  memory.fill(codes, 0, count << 2);
  rows = heap.alloc(count << 2);
  return rows;
}

/** Values are read by the word, so there is room past their end. */
export function allocate(sizeBytes: i32): usize {
  return heap.alloc(sizeBytes + 8);
}

/** Up to eight bytes, and zeros for the rest. */
function wordAt(at: usize, length: i32): u64 {
  return load<u64>(at) & select<u64>(u64.MAX_VALUE, (u64(1) << (u64(length) << 3)) - 1, length >= 8);
}

function isSameTail(a: usize, b: usize, length: i32): bool {
  for (let at = 8; at < length; at += 8) if (wordAt(a + at, length - at) !== wordAt(b + at, length - at)) return false;
  return true;
}

/**
 * Splits the codes further by one column, and returns how many there now are. Row r is NULL by the byte at `nulls + r`.
 * Its value is the `width` bytes at `values + r * width`, or without a width, the text that `offsets` give.
 */
export function splitBy(nulls: usize, offsets: usize, values: usize, width: i32): i32 {
  const table = slots;
  const mask = (1 << slotBits) - 1;
  memory.fill(table, 0, 4 << slotBits);
  let codeCount = 0;
  for (let index = 0; index < rowCount; index++) {
    if (index === TRIAL_ROWS && codeCount * 8 > index * 7) return GAVE_UP;
    const row = load<i32>(rows + (index << 2));
    const from = width === 0 ? load<i32>(offsets + (row << 2)) : row * width;
    let length = width === 0 ? load<i32>(offsets + ((row + 1) << 2)) - from : width;
    const start = values + from;
    let head = wordAt(start, length);
    if (load<u8>(nulls + row) !== 0) {
      length = NULL_LENGTH;
      head = 0;
    }
    const earlierCode = load<i32>(codes + (index << 2));
    let hash = (head + u64(earlierCode) * GOLDEN) * GOLDEN;
    for (let at = 8; at < length; at += 8) hash = (rotl(hash, 29) ^ wordAt(start + at, length - at)) * GOLDEN;

    let slot = i32(((hash ^ (hash >> 32)) * GOLDEN) >> 32) & mask;
    let entry = load<Seen | null>(table + (slot << 2));
    for (let probes = 0; entry; probes++) {
      const isAlike = entry.head === head && entry.length === length && entry.earlierCode === earlierCode;
      if (isAlike && isSameTail(entry.start, start, length)) break;
      if (probes === MAX_PROBES) return GAVE_UP;
      slot = (slot + 1) & mask;
      entry = load<Seen | null>(table + (slot << 2));
    }
    if (!entry) {
      entry = changetype<Seen>(seen + (codeCount << 5));
      entry.head = head;
      entry.start = start;
      entry.length = length;
      entry.earlierCode = earlierCode;
      store<Seen>(table + (slot << 2), entry);
      store<i32>(firstRows + (codeCount++ << 2), row);
    }
    store<i32>(codes + (index << 2), i32(changetype<usize>(entry) - seen) >> 5);
  }
  return codeCount;
}
