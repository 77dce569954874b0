import { seeded } from '@tidemark/testing';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import {
  CorruptDataError,
  cellAt,
  decodeFrame,
  encodeFrame,
  packEnvelope,
  unpackEnvelope,
  vectorOf,
} from '../src/index.ts';

const integer = (bits) =>
  fc
    .bigInt({ min: -(2n ** (bits - 1n)), max: 2n ** (bits - 1n) - 1n })
    .map((value) => (Number.isSafeInteger(Number(value)) ? Number(value) : value));
const STORAGES = { int64: integer(64n), int128: integer(128n), float64: fc.double(), bytes: fc.uint8Array() };
const rows = fc.array(fc.tuple(...Object.values(STORAGES).map((value) => fc.option(value))));
const frameOf = (all) => ({
  rowCount: all.length,
  vectors: Object.keys(STORAGES).map((storage, column) =>
    vectorOf(
      storage,
      all.map((row) => row[column]),
    ),
  ),
});

test('every value survives encoding, in an envelope and at any alignment', () => {
  fc.assert(
    fc.property(rows, fc.nat(8), (all, shift) => {
      const packed = packEnvelope({ note: 'é' }, [Uint8Array.of(1), encodeFrame(frameOf(all))]);
      const { header, parts } = unpackEnvelope(Buffer.concat([Buffer.alloc(shift), packed]).subarray(shift));
      const { rowCount, vectors } = decodeFrame(parts[1]);
      expect(header).toEqual({ note: 'é' });
      expect(Array.from({ length: rowCount }, (_, row) => vectors.map((vector) => cellAt(vector, row)))).toEqual(all);
    }),
    seeded(200),
  );
});

test('a frame that is cut short, or of a later version, is refused', () => {
  const encoded = encodeFrame(frameOf([[1, 2, 3, new Uint8Array(8)]]));
  for (let length = 0; length < encoded.length; length++)
    expect(() => decodeFrame(encoded.subarray(0, length))).toThrow(CorruptDataError);
  expect(() => decodeFrame(encoded.with(3, 2))).toThrow('frame has format version 2');
});
