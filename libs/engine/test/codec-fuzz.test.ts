import { LaterVersionError } from '@tidemark/common';
import {
  allRows,
  CorruptDataError,
  decodeFrame,
  encodeFrame,
  frameSizeBytes,
  packEnvelope,
  takeRows,
  unpackEnvelope,
  vectorOf,
} from '@tidemark/formats';
import { seeded } from '@tidemark/testing';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { decodeEntry, decodeResult, encodeEntry, encodeResult, withoutLines } from '../src/index.ts';

const COLUMNS = { int64: 'BIGINT', int128: 'HUGEINT', float64: 'DOUBLE', bytes: 'VARCHAR' };
const columns = Object.entries(COLUMNS);
const frame = fc.array(fc.option(fc.integer()), { maxLength: 6 }).map((values) => ({
  rowCount: values.length,
  vectors: Object.keys(COLUMNS).map((storage) =>
    vectorOf(
      storage,
      values.map((value) => (storage === 'bytes' && value !== null ? String(value) : value)),
    ),
  ),
}));
const rejection = fc.record({ line: fc.nat(9), reason: fc.string(), bytes: fc.uint8Array() });
const entry = fc.oneof(
  fc.integer().map((watermarkMicros) => ({ type: 'marker', watermarkMicros })),
  frame.map((keys) => ({ type: 'blocklist', action: 'add', keys, columns, atMicros: 1 })),
  fc.tuple(frame, fc.array(rejection, { maxLength: 2 })).map(([events, rejected]) => ({
    type: 'events',
    events,
    columns,
    origin: 'a.jsonl',
    linesBefore: 0,
    lines: allRows(events.rowCount),
    rejected,
  })),
);
const result = frame.map((rows) => {
  const times = new Float64Array(rows.rowCount);
  return { rows, removed: rows, times, provenance: { channel: 'source 0', input: 1, lines: times } };
});

/** Counts and lengths are whole words, so a word is often set to a value at an edge. */
const word = fc.oneof(fc.constantFrom(0, -1, 2 ** 31 - 1, -(2 ** 31), 2 ** 29, 2 ** 30), fc.nat(40), fc.integer());
const place = fc.oneof(fc.nat(40), fc.noBias(fc.nat(2000)));
const harm = fc.oneof(
  fc.tuple(place, fc.nat(7)).map(
    ([at, bit]) =>
      (bytes) =>
        bytes.with(at % bytes.length, bytes[at % bytes.length] ^ (1 << bit)),
  ),
  fc.tuple(place, word).map(([at, value]) => (bytes) => {
    const copy = bytes.slice();
    new Int32Array(copy.buffer, 0, copy.length >> 2)[(at % copy.length) >> 2] = value;
    return copy;
  }),
  place.map((at) => (bytes) => bytes.slice(0, 1 + (at % bytes.length))),
  fc.tuple(place, fc.uint8Array()).map(
    ([at, added]) =>
      (bytes) =>
        Uint8Array.of(...bytes.slice(0, at), ...added, ...bytes.slice(at)),
  ),
);

/** Whatever is accepted can be read to its end, and claims no more than its bytes hold. */
function checkFrame(decoded, bytes) {
  expect(frameSizeBytes(decoded)).toBeLessThanOrEqual(bytes.length);
  expect(decoded.rowCount).toBeLessThanOrEqual(decoded.vectors.length > 0 ? bytes.length : 2 ** 24);
  if (decoded.vectors.length > 0) takeRows(decoded, allRows(decoded.rowCount));
}

function checkEntry(decoded, bytes) {
  expect(['events', 'marker', 'blocklist']).toContain(decoded.type);
  if (decoded.type === 'blocklist') checkFrame(decoded.keys, bytes);
  if (decoded.type === 'events') checkFrame(withoutLines(decoded, [[0, 2]]).events, bytes);
}

function checkEnvelope({ parts }, bytes) {
  expect(parts.reduce((size, part) => size + part.length, 0)).toBeLessThan(bytes.length);
}

function isRefused(decode, check, bytes) {
  try {
    check(decode(bytes), bytes);
    return false;
  } catch (error) {
    if (error instanceof CorruptDataError || error instanceof LaterVersionError) return true;
    throw error;
  }
}

test.each([
  ['frame', frame.map(encodeFrame), decodeFrame, checkFrame],
  ['envelope', fc.array(fc.uint8Array()).map((parts) => packEnvelope({ a: 1 }, parts)), unpackEnvelope, checkEnvelope],
  ['log entry', entry.map(encodeEntry), decodeEntry, checkEntry],
  ['result', result.map(encodeResult), decodeResult, ({ rows }, bytes) => checkFrame(rows, bytes)],
])('a damaged %s is refused as corrupt, or is still safe to read', (_, encoded, decode, check) => {
  let refusals = 0;
  fc.assert(
    fc.property(encoded, fc.array(harm, { minLength: 1, maxLength: 3 }), (whole, harms) => {
      expect(isRefused(decode, check, whole)).toBe(false);
      refusals += Number(
        isRefused(
          decode,
          check,
          harms.reduce((bytes, apply) => apply(bytes), whole),
        ),
      );
    }),
    seeded(500),
  );
  expect(refusals).toBeGreaterThan(0);
});

test('a log entry with anything at all in a field of its header is refused, or is still safe to read', () => {
  fc.assert(
    fc.property(entry, fc.nat(), fc.jsonValue({ maxDepth: 2 }), (whole, index, value) => {
      const { header, parts } = unpackEnvelope(encodeEntry(whole));
      const fields = Object.keys(header);
      const bytes = packEnvelope({ ...header, [fields[index % fields.length]]: value }, parts);
      expect(() => isRefused(decodeEntry, checkEntry, bytes)).not.toThrow();
    }),
    seeded(300),
  );
});

test('a frame without columns cannot claim billions of rows', () => {
  expect(decodeFrame(encodeFrame({ rowCount: 1000, vectors: [] })).rowCount).toBe(1000);
  expect(() => decodeFrame(encodeFrame({ rowCount: 2 ** 31 - 1, vectors: [] }))).toThrow(CorruptDataError);
});
