// A quantile sketch as it is stored.
//
//   Q | version 1 | dropped bits | min | max | NaN count | n | n buckets, in ascending order
//                   byte           doubles     varints
//
// A bucket is its key, then its count as a varint. Neighbouring keys share their first bytes and end in zeros, so a key
// is written as a byte `ssssllll` and l bytes: its double is the first s bytes of the key before it (at first, of 0),
// then those l bytes, then zeros.
//
// The values 2, 3, 3 are `51 01 00`, `40 00 00 00 00 00 00 00`, `40 08 00 00 00 00 00 00`, `00 02`, and then the
// buckets `01 40 01` and `11 08 02`.

import { type ByteTarget, type SketchFormat, SketchReader, SketchWriter } from '../sketch-bytes.ts';
import { type Histogram, sharedHistogram } from './histogram.ts';
import { MAX_DROPPED_BITS, type QuantileSketch } from './quantile-sketch.ts';

const FORMAT: SketchFormat = { name: 'quantile', letter: 'Q', version: 1 };
const KEY_BYTES = 8;

const keyView = new DataView(new ArrayBuffer(KEY_BYTES));

/** Of a key's eight bytes, given as two words, how many at the start are zero. */
function countLeadingZeros(high: number, low: number): number {
  return (high === 0 ? 32 + Math.clz32(low) : Math.clz32(high)) >> 3;
}

/** Where those at the end that are zero begin. */
function findTrailingZeros(high: number, low: number): number {
  if (low !== 0) return 5 + (Math.clz32(low & -low) >> 3);
  return high === 0 ? 0 : 1 + (Math.clz32(high & -high) >> 3);
}

function writeBuckets(writer: SketchWriter, { size, keys, counts }: Histogram): void {
  for (let bucket = 0, lastHigh = 0, lastLow = 0; bucket < size; bucket++) {
    keyView.setFloat64(0, keys[bucket]);
    const high = keyView.getInt32(0);
    const low = keyView.getInt32(4);
    const shared = countLeadingZeros(high ^ lastHigh, low ^ lastLow);
    const end = Math.max(shared, findTrailingZeros(high, low));
    writer.byte((shared << 4) | (end - shared));
    for (let at = shared; at < end; at++) writer.byte((at < 4 ? high : low) >> (24 - 8 * (at & 3)));
    writer.varint(counts[bucket]);
    lastHigh = high;
    lastLow = low;
  }
}

function readKey(reader: SketchReader, previous: number): number {
  const lengths = reader.byte();
  const shared = lengths >> 4;
  const end = shared + (lengths & 0xf);
  if (end > KEY_BYTES) throw reader.invalid(`a key has ${end} bytes`);
  keyView.setFloat64(0, previous);
  for (let at = shared; at < KEY_BYTES; at++) keyView.setUint8(at, at < end ? reader.byte() : 0);
  return keyView.getFloat64(0);
}

function write(histogram: Histogram): SketchWriter {
  const { droppedBits, min, max, nanCount, size } = histogram;
  const writer = new SketchWriter(FORMAT);
  writer.byte(droppedBits);
  writer.double(min);
  writer.double(max);
  writer.varint(nanCount);
  writer.varint(size);
  writeBuckets(writer, histogram);
  return writer;
}

export function writeHistogram(histogram: Histogram, target: ByteTarget): void {
  write(histogram).finishInto(target);
}

/** The bytes depend on the values alone, never on the order in which they were added or merged. */
export function encodeQuantiles(sketch: QuantileSketch): Uint8Array {
  return write(sketch.toHistogram()).finish();
}

/** It fills the shared histogram. */
export function readHistogram(bytes: Uint8Array): Histogram {
  const reader = new SketchReader(FORMAT, bytes);
  const droppedBits = reader.byte();
  if (droppedBits > MAX_DROPPED_BITS) throw reader.invalid(`it drops ${droppedBits} bits`);
  sharedHistogram.begin(droppedBits, reader.double(), reader.double(), reader.varint());
  for (let left = reader.varint(), key = 0; left > 0; left--) {
    key = readKey(reader, key);
    const count = reader.varint();
    if (Number.isNaN(key) || count === 0) throw reader.invalid(`it has a bucket of ${count} at ${key}`);
    sharedHistogram.push(key, count);
  }
  reader.finish();
  return sharedHistogram;
}

export function mergeEncodedQuantiles(target: QuantileSketch, bytes: Uint8Array): void {
  target.merge(readHistogram(bytes));
}
