// Thrift's compact protocol, in which a Parquet footer is written. It knows no schema, so a field that is read and
// written again is unchanged, whatever it means.
//
//   field  u8 (id less the last id) << 4 | type, then the id as a zigzag varint if that difference is 0, then the value
//   list   u8 length << 4 | the items' type, then the length as a varint if it is 15 or more, then the items
//   struct fields, then a zero byte

const TYPES = { true: 1, false: 2, byte: 3, i16: 4, i32: 5, i64: 6, double: 7, binary: 8, list: 9, struct: 12 };
const LONG_LIST = 15;

/** By field id, in ascending order. */
export type Struct = Map<number, Value>;

/** Only the member that suits its type is set. */
export interface Value {
  type: number;
  /** Of a 64-bit integer. */
  integer?: bigint;
  fields?: Struct;
  list?: { itemType: number; items: Value[] };
  /** Any other value, as it was encoded. */
  encoded?: Uint8Array;
}

class Reader {
  private at = 0;

  constructor(private readonly bytes: Uint8Array) {}

  readStruct(): Struct {
    const fields: Struct = new Map();
    for (let id = 0, head = this.readByte(); head !== 0; head = this.readByte()) {
      id = head >> 4 ? id + (head >> 4) : Number(this.readInteger());
      const type = head & 15;
      // A boolean field's type is its value.
      fields.set(id, type <= TYPES.false ? { type } : this.readValue(type));
    }
    return fields;
  }

  private readValue(type: number): Value {
    if (type === TYPES.i64) return { type, integer: this.readInteger() };
    if (type === TYPES.struct) return { type, fields: this.readStruct() };
    if (type === TYPES.list) {
      const head = this.readByte();
      const length = head >> 4 === LONG_LIST ? Number(this.readVarint()) : head >> 4;
      return { type, list: { itemType: head & 15, items: Array.from({ length }, () => this.readValue(head & 15)) } };
    }
    if (type > TYPES.list) throw new Error(`a Parquet footer has a value of the unexpected type ${type}`);
    const start = this.at;
    if (type === TYPES.double) this.at += 8;
    else if (type <= TYPES.byte) this.at++;
    else {
      const number = this.readVarint();
      if (type === TYPES.binary) this.at += Number(number);
    }
    return { type, encoded: this.bytes.subarray(start, this.at) };
  }

  private readInteger(): bigint {
    const zigzag = this.readVarint();
    return (zigzag >> 1n) ^ -(zigzag & 1n);
  }

  private readVarint(): bigint {
    for (let number = 0n, shift = 0n; ; shift += 7n) {
      const byte = this.readByte();
      number |= BigInt(byte & 127) << shift;
      if (byte < 128) return number;
    }
  }

  private readByte(): number {
    if (this.at >= this.bytes.length) throw new Error('a Parquet footer is cut short');
    return this.bytes[this.at++];
  }
}

function writeVarint(out: number[], number: bigint): void {
  let rest = number;
  for (; rest >= 128n; rest >>= 7n) out.push(Number(rest & 127n) | 128);
  out.push(Number(rest));
}

function writeInteger(out: number[], integer: bigint): void {
  writeVarint(out, (integer << 1n) ^ (integer >> 63n));
}

function writeValue(out: number[], { integer, fields, list, encoded }: Value): void {
  if (integer !== undefined) writeInteger(out, integer);
  if (fields) writeStruct(out, fields);
  if (list) {
    out.push((Math.min(list.items.length, LONG_LIST) << 4) | list.itemType);
    if (list.items.length >= LONG_LIST) writeVarint(out, BigInt(list.items.length));
    for (const item of list.items) writeValue(out, item);
  }
  for (const byte of encoded ?? []) out.push(byte);
}

function writeStruct(out: number[], fields: Struct): void {
  let lastId = 0;
  for (const [id, value] of fields) {
    const isNear = id > lastId && id - lastId <= 15;
    out.push((isNear ? (id - lastId) << 4 : 0) | value.type);
    if (!isNear) writeInteger(out, BigInt(id));
    writeValue(out, value);
    lastId = id;
  }
  out.push(0);
}

export function decodeStruct(bytes: Uint8Array): Struct {
  return new Reader(bytes).readStruct();
}

export function encodeStruct(fields: Struct): Uint8Array {
  const out: number[] = [];
  writeStruct(out, fields);
  return Uint8Array.from(out);
}
