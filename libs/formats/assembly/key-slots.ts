// A hash table from keys to their numbers. It holds no address, so the host may copy it from one memory to another.
//
//   Header | slots, by open addressing | the keys that are too long for a slot

declare function refuseToGrow(): void;

export const SLOT_BYTES: usize = 16;
/** The first byte of a long key's code. No serialised key begins with it. */
export const LONG: u64 = 0xff;
export const GOLDEN: u64 = (u64(0x9e3779b9) << 32) | 0x7f4a7c15;
const HEADER_BYTES: usize = 32;
const PAGE_BITS = 16;
const MAX_PAGES = 65535;

@unmanaged
export class Header {
  slotBits: u32;
  keyCount: u32;
  longBytes: usize;
  /** The bits of a long key's hash that count. */
  hashMask: u64;
}

/** A key of up to 12 bytes is `head` and `tail`, padded with zeros. A longer one has a hash, and its place among the long keys. */
@unmanaged
export class Slot {
  head: u64;
  tail: u32;
  /** The key's number plus one, so 0 is a free slot. */
  stored: u32;
}

export let table = changetype<Header>((__heap_base + 63) & ~63);

export function findSlots(): usize {
  return changetype<usize>(table) + HEADER_BYTES;
}

export function findLongKeys(): usize {
  return findSlots() + (SLOT_BYTES << table.slotBits);
}

export function measureTable(): usize {
  return findLongKeys() + table.longBytes - changetype<usize>(table);
}

export function isLong(head: u64): bool {
  return (head & 0xff) === LONG;
}

/** A key's slot follows from the top of this, so a table that grows is gone through in order. */
export function hashCode(head: u64, tail: u32): u32 {
  const mixed = head * GOLDEN;
  return u32(((mixed ^ (mixed >> 32) ^ u64(select<u32>(0, tail, isLong(head)))) * GOLDEN) >> 32);
}

/** Makes sure of this much memory from the table's start on. A page costs nothing until it is written. */
export function reserve(sizeBytes: u64): void {
  const pages = i32((u64(changetype<usize>(table)) + sizeBytes + SLOT_BYTES) >> PAGE_BITS) + 1;
  if (pages <= memory.size()) return;
  if (pages > MAX_PAGES || memory.grow(min(MAX_PAGES, pages * 2) - memory.size()) < 0) refuseToGrow();
}

/** Moves the table out of the way of what ends at this address. */
export function moveBeyond(address: usize): void {
  const from = changetype<usize>(table);
  if (address <= from) return;
  const to = (address * 2 + 63) & ~63;
  const sizeBytes = measureTable();
  reserve(u64(to - from) + sizeBytes);
  memory.copy(to, from, sizeBytes);
  table = changetype<Header>(to);
}

export function clear(slotBits: u32, hashBits: u32): void {
  reserve(HEADER_BYTES + (u64(SLOT_BYTES) << slotBits));
  memory.fill(changetype<usize>(table), 0, HEADER_BYTES + (SLOT_BYTES << slotBits));
  table.slotBits = slotBits;
  table.hashMask = ~(u64.MAX_VALUE >> hashBits);
}

function findHome(slot: Slot): usize {
  return findSlots() + (hashCode(slot.head, slot.tail) >> (32 - table.slotBits)) * SLOT_BYTES;
}

function findFree(from: usize, end: usize): usize {
  let at = from;
  while (at < end && changetype<Slot>(at).stored !== 0) at += SLOT_BYTES;
  return at;
}

/**
 * Doubles the slots where they are. From the last back, nearly every key moves up among those that have moved already. The few
 * that would not wait beyond the table until the rest are done.
 */
export function enlarge(): void {
  const slots = findSlots();
  const oldEnd = findLongKeys();
  reserve(u64(measureTable()) + (oldEnd - slots));
  table.slotBits++;
  const end = findLongKeys();
  memory.copy(end, oldEnd, table.longBytes);
  memory.fill(oldEnd, 0, end - oldEnd);
  const waiting = end + table.longBytes;
  let waitingEnd = waiting;
  for (let from = oldEnd - SLOT_BYTES; from >= slots; from -= SLOT_BYTES) {
    if (changetype<Slot>(from).stored === 0) continue;
    const home = findHome(changetype<Slot>(from));
    const slot = v128.load(from);
    changetype<Slot>(from).stored = 0;
    let to = home < from ? end : findFree(home, end);
    if (to === end) {
      to = waitingEnd;
      waitingEnd += SLOT_BYTES;
      reserve(waitingEnd - changetype<usize>(table));
    }
    v128.store(to, slot);
  }
  for (let from = waiting; from < waitingEnd; from += SLOT_BYTES) {
    const to = findFree(findHome(changetype<Slot>(from)), end);
    v128.store(to < end ? to : findFree(slots, end), v128.load(from));
  }
}
