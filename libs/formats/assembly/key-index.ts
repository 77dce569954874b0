// Numbers the keys of many rows at a time. Its interface is typed in ../src/keys/key-index.ts.
// Short loops serialise, code, fetch and probe a batch of keys, so the waits for memory of many rows overlap.

import { isSameBytes, KeyColumn, readWord, writeValue } from './key-bytes';
import {
  enlarge,
  findLongKeys,
  findSlots,
  GOLDEN,
  hashCode,
  isLong,
  LONG,
  measureTable,
  moveBeyond,
  reserve,
  SLOT_BYTES,
  Slot,
  table,
} from './key-slots';

export { clear, measureTable } from './key-slots';

export const MAX_ROWS = 4096;
const BATCH_ROWS = 256;
const MAX_SHORT_BYTES = 12;
const PADDING_BYTES = 32;
/** Slots beyond 2 to this power have outgrown the processor's first caches. */
const CACHED_SLOT_BITS: u32 = 13;

/** As a slot, with the key's hash in place of its number. */
@unmanaged
class Code {
  head: u64;
  tail: u32;
  hash: u32;
}

/** The rows to look up; for each, its key's number or -1; and those of them whose keys were added. */
export const rows = memory.data(MAX_ROWS * 4, 16);
export const numbers = memory.data(MAX_ROWS * 4, 16);
export const addedRows = memory.data(MAX_ROWS * 4, 16);
const codes = memory.data(BATCH_ROWS * 16, 16);
/** Where each of the batch's serialised keys starts, and where the last ends. */
const starts = memory.data(BATCH_ROWS * 4 + 4, 16);
const columns = (__heap_base + 15) & ~15;

let columnsEnd = columns;
let serialised: usize = 0;
let addedCount = 0;
/** What is fetched must be stored, or the compiler would drop the reads. */
export let fetched: u32 = 0;

/** Returns where a table of this size is to be put, or where the present one is. */
export function placeTable(sizeBytes: usize): usize {
  reserve(sizeBytes);
  return changetype<usize>(table);
}

export function areRowsAscending(count: i32): bool {
  let isAscending = true;
  for (let at = rows + 4; at < rows + (count << 2); at += 4)
    if (load<i32>(at) <= load<i32>(at - 4)) isAscending = false;
  return isAscending;
}

/** Returns where the host is to put the columns' arrays. Neither those nor the serialised keys take more than this size. */
export function begin(columnCount: i32, sizeBytes: usize): usize {
  const arrays = columns + columnCount * offsetof<KeyColumn>();
  columnsEnd = columns;
  serialised = arrays + sizeBytes;
  moveBeyond(serialised + sizeBytes + PADDING_BYTES);
  return arrays;
}

export function addColumn(width: i32, nulls: usize, offsets: usize, values: usize): void {
  const column = changetype<KeyColumn>(columnsEnd);
  column.width = width;
  column.nulls = nulls;
  column.offsets = offsets;
  column.values = values;
  columnsEnd += offsetof<KeyColumn>();
}

function serialiseKeys(first: i32, count: i32): void {
  const end = columnsEnd;
  let to = serialised;
  store<u32>(starts, to);
  for (let index = 0; index < count; index++) {
    const row = load<u32>(rows + ((first + index) << 2));
    for (let column = columns; column < end; column += offsetof<KeyColumn>())
      to = writeValue(to, changetype<KeyColumn>(column), row);
    store<u32>(starts + (index << 2), to, 4);
  }
}

function hashBytes(start: usize, length: usize): u64 {
  let hash = u64(length);
  for (let at = start; at < start + length - 8; at += 8) {
    hash = (hash ^ load<u64>(at)) * GOLDEN;
    hash ^= hash >> 32;
  }
  hash = (hash ^ load<u64>(start + length - 8)) * GOLDEN;
  return (hash ^ (hash >> 32)) * GOLDEN;
}

/** Returns the size of the keys that are long. */
function encodeKeys(count: i32): usize {
  let longBytes: usize = 0;
  for (let index = 0; index < count; index++) {
    const start = load<u32>(starts + (index << 2));
    const length = i32(load<u32>(starts + (index << 2), 4) - start);
    let head = readWord(start, length);
    const tail = u32(readWord(start + 8, length - 8));
    if (length > MAX_SHORT_BYTES) {
      head = (hashBytes(start, length) & table.hashMask) | LONG;
      longBytes += length;
    }
    const code = changetype<Code>(codes + (index << 4));
    code.head = head;
    code.tail = tail;
    code.hash = hashCode(head, tail);
  }
  return longBytes;
}

function fetchSlots(count: i32): void {
  const slots = findSlots();
  const shift = 32 - table.slotBits;
  let sum: u32 = 0;
  for (let code = codes; code < codes + (count << 4); code += 16) {
    // The search often goes on into the next line of the cache.
    const slot = slots + (changetype<Code>(code).hash >> shift) * SLOT_BYTES;
    sum ^= load<u32>(slot) ^ load<u32>(slot, SLOT_BYTES);
  }
  fetched = sum;
}

function fetchLongKeys(count: i32): void {
  const slots = findSlots();
  const longKeys = findLongKeys();
  const shift = 32 - table.slotBits;
  let sum: u32 = 0;
  for (let index = 0; index < count; index++) {
    const code = changetype<Code>(codes + (index << 4));
    const home = slots + (code.hash >> shift) * SLOT_BYTES;
    const slot = changetype<Slot>(select<usize>(home, home + SLOT_BYTES, changetype<Slot>(home).head === code.head));
    const last = slot.tail + load<u32>(starts + (index << 2), 4) - load<u32>(starts + (index << 2)) - 1;
    const isFound = (u32(slot.head === code.head) & u32(last < table.longBytes) & u32(slot.tail < last)) !== 0;
    sum ^= load<u8>(longKeys + select<u32>(slot.tail, 0, isFound)) ^ load<u8>(longKeys + select<u32>(last, 0, isFound));
  }
  fetched = sum;
}

/** Returns where it stopped: at the end, or at a new key for which there is no slot to spare. */
function probe(first: i32, from: i32, count: i32, mayAdd: bool): i32 {
  const slots = findSlots();
  const longKeys = findLongKeys();
  const shift = 32 - table.slotBits;
  const maxCount = u32((u64(7) << table.slotBits) / 10);
  for (let index = from; index < count; index++) {
    const code = changetype<Code>(codes + (index << 4));
    const head = code.head;
    const start = load<u32>(starts + (index << 2));
    const length = load<u32>(starts + (index << 2), 4) - start;
    let slot = changetype<Slot>(slots + (code.hash >> shift) * SLOT_BYTES);
    while (slot.stored !== 0) {
      if (slot.head === head && (isLong(head) ? isSameLong(slot, start, length) : slot.tail === code.tail)) break;
      const next = changetype<usize>(slot) + SLOT_BYTES;
      slot = changetype<Slot>(select<usize>(slots, next, next === longKeys));
    }
    if (slot.stored === 0 && mayAdd) {
      if (table.keyCount >= maxCount) return index;
      slot.head = head;
      slot.tail = isLong(head) ? keepLong(start, length) : code.tail;
      slot.stored = ++table.keyCount;
      store<u32>(addedRows + (addedCount++ << 2), load<u32>(rows + ((first + index) << 2)));
    }
    store<u32>(numbers + ((first + index) << 2), slot.stored - 1);
  }
  return count;
}

function isSameLong(slot: Slot, start: usize, length: usize): bool {
  return slot.tail + length <= table.longBytes && isSameBytes(findLongKeys() + slot.tail, start, length);
}

function keepLong(start: usize, length: usize): u32 {
  const place = table.longBytes;
  const to = findLongKeys() + place;
  for (let at: usize = 0; at < length; at += 16) v128.store(to + at, v128.load(start + at));
  table.longBytes += length;
  return place;
}

/** Fills `numbers` and `addedRows`, and returns how many keys it added. */
export function lookUp(rowCount: i32, mayAdd: bool): i32 {
  addedCount = 0;
  for (let first = 0; first < rowCount; first += BATCH_ROWS) {
    const count = min(BATCH_ROWS, rowCount - first);
    serialiseKeys(first, count);
    const longBytes = encodeKeys(count);
    if (table.slotBits > CACHED_SLOT_BITS) {
      fetchSlots(count);
      if (longBytes > 0) fetchLongKeys(count);
    }
    for (let done = 0; ; enlarge()) {
      reserve(u64(measureTable()) + longBytes);
      done = probe(first, done, count, mayAdd);
      if (done === count) break;
    }
  }
  return addedCount;
}
