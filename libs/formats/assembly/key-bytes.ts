// A key of any columns as one string of bytes, which is never stored. No key's string begins with another's.
//
//   NULL                   0
//   a 64-bit value         1 + n | the n bytes that are not zero once the sign is in the lowest bit
//   a 128-bit value        its low half | how its high half differs from the low one's sign
//   text below 253 bytes   1 + its length | the text
//   longer text            254 | its length, in four bytes | the text

const LONG_TEXT = 254;

/** Row r is NULL by the byte at `nulls + r`. Its value is `width` bytes from `values + r * width`, or the text that `offsets` give. */
@unmanaged
export class KeyColumn {
  width: i32;
  nulls: usize;
  offsets: usize;
  values: usize;
}

function writeNumber(to: usize, value: i64): usize {
  const folded = (value << 1) ^ (value >> 63);
  const length = usize(71 - clz(folded)) >> 3;
  store<u8>(to, length + 1);
  store<i64>(to, folded, 1);
  return to + 1 + length;
}

function writeText(start: usize, from: usize, length: usize): usize {
  let to = start + 1;
  if (length < usize(LONG_TEXT - 1)) store<u8>(start, length + 1);
  else {
    store<u8>(start, LONG_TEXT);
    store<u32>(to, length);
    to += 4;
  }
  v128.store(to, v128.load(from));
  for (let at: usize = 16; at < length; at += 16) v128.store(to + at, v128.load(from + at));
  return to + length;
}

/** Returns where the value ends. It may write up to 16 bytes beyond that. */
export function writeValue(to: usize, column: KeyColumn, row: usize): usize {
  if (load<u8>(column.nulls + row) !== 0) {
    store<u8>(to, 0);
    return to + 1;
  }
  if (column.width === 0) {
    const from = load<u32>(column.offsets + (row << 2));
    return writeText(to, column.values + from, load<u32>(column.offsets + (row << 2) + 4) - from);
  }
  const at = column.values + row * column.width;
  const end = writeNumber(to, load<i64>(at));
  return column.width === 8 ? end : writeNumber(end, load<i64>(at + 8) ^ (load<i64>(at) >> 63));
}

/** Up to eight bytes, and zeros for the rest. */
export function readWord(at: usize, length: i32): u64 {
  return load<u64>(at) & select<u64>(u64.MAX_VALUE, (u64(1) << (u64(max(length, 0)) << 3)) - 1, length >= 8);
}

/** The length is at least eight. */
export function isSameBytes(a: usize, b: usize, length: usize): bool {
  let difference = load<u64>(a + length - 8) ^ load<u64>(b + length - 8);
  for (let at: usize = 0; at < length - 8; at += 8) difference |= load<u64>(a + at) ^ load<u64>(b + at);
  return difference === 0;
}
